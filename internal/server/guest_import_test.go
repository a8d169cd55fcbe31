package server_test

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/guest"
	"github.com/fedhub/fedhub/internal/testkit"
)

func (m *member) imports(file string, more ...string) reply {
	m.Helper()
	return m.api(campus+"/import", "{"+strings.Join(append(more, "'vetted': 'the staff list'", "'file': '"+base64.StdEncoding.EncodeToString([]byte(file))+"'"), ",")+"}")
}

func TestAnImportIsAllOrNothingAndCanBeRepeated(t *testing.T) {
	r := newGuests(t, "")
	const file = "First name;Last name;E-mail;Valid until;Projects\nZoë;O’Neil;zoe@field.example;30 June 2030;Ice, Snow\nBo;Li;bo@elsewhere.example;;\n"
	faulty := r.ada.imports(file + ";Ek;ek@;03/04/2031;a:b\nAl;Ek;ZOE@field.example;2020-01-01\n")
	var faults []string
	testkit.Equal(t, faulty.status, http.StatusUnprocessableEntity)
	faulty.status = http.StatusOK
	for i, column := range faulty.each("faults", "column") {
		faults = append(faults, faulty.each("faults", "line")[i]+" "+column)
	}
	testkit.Equal(t, strings.Join(faults, ", "), "4 Valid until, 4 First name, 4 E-mail, 4 Projects, 5 Valid until, 5 E-mail")
	preview := r.ada.imports(file, "'dry_run': true").each("accounts", "login")
	testkit.Equal(t, fmt.Sprint(r.query(`SELECT count(*) FROM guests`), len(r.inbox("zoe@field.example"))), "[0] 0")

	done := r.ada.imports(file)
	testkit.Equal(t, fmt.Sprint(done.each("accounts", "login"), done.each("accounts", "link")), fmt.Sprint(preview, []bool{true, false}))
	r.choose(r.mailed("zoe"), goodPassword)
	zoe := r.asGuest("zoe@field.example", goodPassword).logIn()
	testkit.Equal(t, r.told(zoe, "schacProjectMembership", "urn:schac:projectMembership:"), "ice snow")
	testkit.Equal(t, fmt.Sprint(r.op.api("/people?q=oneil").each("items", "id")), "["+zoe.id+"]")

	r.clock.Advance(day)
	testkit.Equal(t, fmt.Sprint(r.ada.imports(file).each("accounts", "action"), len(r.inbox("zoe@field.example"))), "[keep keep] 1")
	r.ada.api(campus+"/guests/"+preview[1]+"/delete", "{'confirm': true}").has()
	again := r.ada.imports(strings.Replace(file, "30 June 2030;Ice, Snow", "03/04/2031;", 1), "'dates': 'dmy'")
	testkit.Equal(t, fmt.Sprint(again.each("accounts", "action")), "[update skip]")
	r.ada.api(campus+"/guests/"+preview[0]).has("ends", "2031-04-03T00:00:00Z", "projects", `["ice","snow"]`)
}

func TestAnImportReachesNoFurtherThanAForm(t *testing.T) {
	r := newGuests(t, "")
	r.op.api("/operators", r.guest("sam").named()).has()
	r.op.api(r.authority("other")+"/guests", guestBody("theirs")).has()
	una := r.guest("una")
	r.ada.api(campus+"/administrators", una.named()).has()
	for row, cause := range map[string]string{
		"sam,Gina,Øst,mine@field.example,": "only an operator", "theirs,A,B,x@field.example,": "is taken", "new,A,B,sam@field.example,": "already has the address",
		",Gina,Øst,una@field.example,2040-01-01": "your own", "twin,A,B,a@field.example\ntwin,A,B,b@field.example": "Line 2 has the same account",
	} {
		if answer := una.imports("login,given_name,surname,email,ends\n" + row); answer.status != http.StatusUnprocessableEntity || !strings.Contains(answer.text("faults"), cause) {
			t.Errorf("%s: %s", row, answer)
		}
	}
}

func TestAnImportMakesNobodySomeoneElse(t *testing.T) {
	r := newGuests(t, "")
	const header = "login,given_name,surname,email,vetted\n"
	r.ada.imports(header + "olga,Olga,Ek,olga@field.example\ngone,Go,Ne,gone@field.example\n,Mo,Ve,old@field.example").has()
	r.ada.api(campus+"/guests/gone/delete", "{'confirm': true}").has()
	for row, cause := range map[string]string{
		"olga,Olga,Petrova,petrova@field.example": "is that of Olga Ek", ",Zoe,Quinn,olga@field.example": "is that of Olga Ek", "gone,New,Person,new@field.example": "is taken", ",A,B,a@field.example,FALSE": "not been checked",
	} {
		if answer := r.ada.imports(header + row); answer.status != http.StatusUnprocessableEntity || !strings.Contains(answer.text("faults"), cause) {
			t.Errorf("%s: %s", row, answer)
		}
	}
	testkit.Equal(t, fmt.Sprint(r.ada.imports(header+`,,,"Ek, Olga <Olga@field.example>;"`).each("accounts", "changed")), `[["email"]]`)
	r.choose(r.mailed("olga"), goodPassword).Want("is set")

	mo := r.ada.api(campus+"/guests?q=old").each("items", "login")[0]
	testkit.Equal(t, fmt.Sprint(r.ada.imports(header+mo+",,,'new@field.example'").each("accounts", "was")), "[Mo Ve <old@field.example>]")
	r.choose(r.mailed("new"), goodPassword).Want("is set")
	testkit.Equal(t, fmt.Sprint(r.ada.imports(header+",Mo,Ve,old@field.example").each("accounts", "action")), "[skip]")
}

func TestNoWordOnVettingNeverCountsAsOne(t *testing.T) {
	r := newGuests(t, "")
	r.op.api(campus+"/settings", "{'name': 'campus', 'domains': ['field.example'], 'proofing': 'high', 'practice': 'in person', 'days': 9, 'unlisted': false}").has()
	proofing := func(file, vetted string) (level guest.Proofing) {
		table, err := guest.ReadFile([]byte(file), guest.ImportOptions{})
		testkit.Check(t, err)
		testkit.Check(t, r.nodes[0].Community.Do(t.Context(), func(x *txn.T) error {
			a, _ := guest.FindAuthority(x, "campus")
			_, err := r.nodes[0].Guests.Import(x, guest.Command, a, table, guest.ImportOptions{Vetted: vetted})
			level = a.Open(x)[0].Vetting().Proofing
			return err
		}))
		return level
	}
	testkit.Equal(t, proofing("first,last,email\nAnn,Le,ann@field.example", ""), "low")
	mended := strings.Replace(r.ada.get("/admin"+campus+"/guests.csv").Body, ",Le,", ",Lee,", 1)
	testkit.Equal(t, proofing(mended, ""), "low")
	testkit.Equal(t, proofing(mended, "passport"), "high")
}

func TestAnExportHasNoFormulaAndImportsAsItIs(t *testing.T) {
	r := newGuests(t, "")
	r.ada.api(campus+"/guests", guestBody("gina", "'given_name': '=SUM(A1)'", "'phone': '+47 1'", "'institution': 'a;@b'", `'postal_address': 'Ice 1\n-Svalbard'`, "'ends': '2030-05-01T12:00:00Z'", schacAttributes)).has()
	file := r.ada.get("/admin" + campus + "/guests.csv").Body
	for _, cell := range []string{"\uFEFFlogin,", ",'=SUM(A1),", ",'+47 1,", "a;'@b", "\n'-Svalbard"} {
		testkit.Equal(t, strings.Contains(file, cell), true)
	}
	testkit.Equal(t, fmt.Sprint(r.ada.imports(file).has("notes", "[]").each("accounts", "action")), "[keep]")
}
