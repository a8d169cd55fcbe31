package sheet

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/unicode/norm"
)

const saveAs = "save it as “CSV UTF-8”"

// marks are the beginnings that settle an encoding, the longest first.
var marks = []struct {
	mark     string
	encoding encoding.Encoding
}{
	{"\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)}, {"\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{"\xef\xbb\xbf", unicode.UTF8}, {"\xff\xfe", utf16LE}, {"\xfe\xff", utf16BE},
}

var utf16LE, utf16BE = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)

var (
	lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n", "\uFEFF", "")
	// foreign finds what Windows-1252 makes of other code pages, and Western text does not have: a
	// symbol or a sign in a word, a capital after a small letter, a run of accents, or a piece of UTF-8.
	foreign = regexp.MustCompile(`[\x{FFFD}\x{80}-\x{9F}‚ƒ†‡ˆ‰˜¢¤¥¦¨¬¯¸¶]|\pL[¡£§©±µ¹³¼½¾¿×÷‹›„…•™°®«]\pL|\pL[£±¹³¼½¾¿]|[£¹³¼½¾±]\pL|\p{Ll}[À-ÖØ-ÞŠŒŽŸ]|[À-ÿ]{4}|[ÂÃ][\x{A0}-¿]`)
)

// decode gives the text with plain line ends. assumed names an encoding that it had to take on trust.
func decode(data []byte, named string) (text, assumed string, err error) {
	if bytes.HasPrefix(data, []byte("PK\x03\x04")) || bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0")) {
		return "", "", errors.New("it is a workbook, not CSV; " + saveAs)
	}
	from, err := choose(data, named)
	if err != nil {
		return "", "", err
	}
	suspect := regexp.MustCompile(`[\x{FFFD}\x00]`)
	if from == nil {
		from, assumed, suspect = charmap.Windows1252, "Windows-1252", foreign
	}
	decoded, err := from.NewDecoder().Bytes(data)
	if err != nil {
		return "", "", err
	}
	text = lineEnds.Replace(strings.TrimRight(string(decoded), "\x1a\x00"))
	if at := suspect.FindStringIndex(text); at != nil {
		line := strings.Count(text[:at[0]], "\n") + 1
		if assumed != "" {
			return "", "", fmt.Errorf("it is not UTF-8, and line %d does not look like Windows-1252 either; name its encoding, such as windows-1250, or %s", line, saveAs)
		}
		return "", "", fmt.Errorf("line %d has a character that is damaged or in another encoding; name the right one, or %s", line, saveAs)
	}
	return norm.NFC.String(text), assumed, nil
}

// choose gives nil for a file of single bytes that does not say what they mean.
func choose(data []byte, named string) (e encoding.Encoding, err error) {
	if named != "" {
		if e, err = lookUp(named); err != nil {
			return nil, err
		}
	}
	for _, m := range marks {
		if bytes.HasPrefix(data, []byte(m.mark)) {
			return m.encoding, nil
		}
	}
	var zeros [2]int
	for i, b := range data[:min(len(data), 400)] {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case zeros[1] > 4*zeros[0]+4:
		return utf16LE, nil
	case zeros[0] > 4*zeros[1]+4:
		return utf16BE, nil
	case e != nil && e != unicode.UTF8 && utf8.Valid(data) && utf8.RuneCount(data) < len(data):
		return nil, fmt.Errorf("it is UTF-8, not %s; leave the encoding out", named)
	case e == nil && utf8.Valid(data):
		return unicode.UTF8, nil
	}
	return e, nil
}

func lookUp(name string) (encoding.Encoding, error) {
	name = strings.ToLower(strings.TrimSpace(name))
	for _, spelling := range []string{name, strings.ReplaceAll(name, "-", ""), strings.ReplaceAll(name, "_", "-"), strings.Replace(name, "utf16", "utf-16", 1)} {
		spelling = strings.NewReplacer("macroman", "macintosh", "cp932", "shift_jis", "cp936", "gbk", "cp949", "euc-kr", "cp950", "big5", "utf8sig", "utf-8").Replace(spelling)
		if e, _ := htmlindex.Get(spelling); e != nil && e != encoding.Replacement {
			return e, nil
		} else if e, _ := ianaindex.IANA.Encoding(spelling); e != nil {
			return e, nil
		}
	}
	return nil, fmt.Errorf("the encoding %.40q is unknown; the usual ones are windows-1250, windows-1251, macintosh, cp850, shift_jis and gbk", name)
}
