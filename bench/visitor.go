package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
)

// Nothing listens at these addresses: a visitor calls the hub's handler, and plays its peers.
const (
	hubURL    = "http://localhost"
	homeScope = "home.example"
	homeID    = "https://" + homeScope + "/idp"
	serviceID = "https://service.example/sp"
)

func statement(name attribute.Name, values ...string) saml.Attribute {
	return saml.Attribute{Name: attribute.Standard.Of(name).URI, Values: saml.Texts(values...)}
}

func (s *society) writePeers(dir string) error {
	signing := entity.Descriptor{Keys: []entity.Key{entity.NewKey(entity.Signing, s.key.Certificate)}}
	home := entity.Entity{ID: homeID, IdP: &entity.IdP{Descriptor: signing, Scopes: []attribute.Scope{{Value: homeScope}}, SSO: []entity.Endpoint{{Binding: saml.BindingRedirect, Location: homeID}}}}
	wants := entity.AttributeSet{Indexed: entity.Indexed{Index: new(0)}, Name: entity.English("Service")}
	for _, name := range []attribute.Name{attribute.SubjectID, attribute.Mail, attribute.Entitlement} {
		wants.Requested = append(wants.Requested, entity.RequestedAttribute{Attribute: statement(name)})
	}
	service := entity.Entity{ID: serviceID, SP: &entity.SP{
		Descriptor: signing, AttributeSets: []entity.AttributeSet{wants}, ACS: []entity.Endpoint{{Indexed: entity.Indexed{Index: new(0)}, Binding: saml.BindingPOST, Location: serviceID}},
	}}
	return errors.Join(os.WriteFile(filepath.Join(dir, "home.xml"), home.Document(), 0o600), os.WriteFile(filepath.Join(dir, "service.xml"), service.Document(), 0o600))
}

// visitor is a person with a new browser.
type visitor struct {
	*society
	name string
	jar  *cookiejar.Jar
}

func (s *society) visitor(n int) *visitor {
	jar, _ := cookiejar.New(nil) // it never fails
	return &visitor{s, fmt.Sprint("regular", n), jar}
}

func (v *visitor) get(address string) (string, error) { return v.send(http.MethodGet, address, nil) }

// send follows redirects, answers as the home, and gives the page that it comes to.
func (v *visitor) send(method, address string, form url.Values) (string, error) {
	if rest, toHome := strings.CutPrefix(address, homeID+"?"); toHome {
		return v.answer(rest)
	}
	request, response := httptest.NewRequestWithContext(context.Background(), method, address, strings.NewReader(form.Encode())), httptest.NewRecorder()
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for _, cookie := range v.jar.Cookies(request.URL) {
		request.AddCookie(cookie)
	}
	v.Handler.ServeHTTP(response, request)
	v.jar.SetCookies(request.URL, (&http.Response{Header: response.Header()}).Cookies())
	if to := response.Header().Get("Location"); to != "" {
		return v.get(to)
	} else if response.Code != http.StatusOK {
		return "", fmt.Errorf("%s answered %d: %s", address, response.Code, response.Body)
	}
	return response.Body.String(), nil
}

func (v *visitor) answer(query string) (string, error) {
	envelope, err := saml.DecodeRedirect(query, saml.ParamRequest)
	if err != nil {
		return "", err
	}
	received, err := saml.ReadRequest(envelope)
	if err != nil {
		return "", err
	}
	request, err := received.Verify(xmldsig.Trust{}, false, homeID)
	if err != nil {
		return "", err
	}
	reply := saml.Reply{Issuer: homeID, Audience: request.Issuer, ACS: request.ACSURL, RequestID: request.ID, Now: time.Now(), Signer: v.key}
	a := reply.NewAssertion()
	a.NameID = &saml.NameID{Format: saml.FormatTransient, Value: saml.NewID()}
	a.Attributes = []saml.Attribute{
		statement(attribute.SubjectID, v.name+"@"+homeScope), statement(attribute.Mail, v.name+"@"+homeScope), statement(attribute.ScopedAffiliation, "staff@"+homeScope),
	}
	response, err := reply.Success(a, nil)
	if err != nil {
		return "", err
	}
	return v.send(http.MethodPost, request.ACSURL, saml.POSTForm(saml.ParamResponse, response, ""))
}

var consentForm = regexp.MustCompile(`(?s)action="(/login/\w+)".*name="csrf" value="(\w+)".*name="shown" value="(\w+)"`)

func (v *visitor) logIn() error {
	const sso = hubURL + "/saml/idp/sso"
	message, err := (&saml.AuthnRequest{ID: saml.NewID(), IssueInstant: time.Now(), Issuer: serviceID, Destination: sso}).Marshal(nil)
	if err != nil {
		return err
	}
	page, err := v.send(http.MethodPost, sso, saml.POSTForm(saml.ParamRequest, message, ""))
	if form := consentForm.FindStringSubmatch(page); form != nil {
		page, err = v.send(http.MethodPost, hubURL+form[1], url.Values{"csrf": {form[2]}, "shown": {form[3]}, "decision": {"accept"}, "remember": {"yes"}})
	}
	if err == nil && !strings.Contains(page, saml.ParamResponse) {
		err = fmt.Errorf("the login ended at %s", page)
	}
	return err
}
