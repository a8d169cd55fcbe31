package openssh_test

import (
	"encoding/pem"
	"fmt"
	"slices"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/wire/openssh"
)

func sample(tb testing.TB) (kind, blob string) {
	tb.Helper()
	key, err := ssh.NewPublicKey(testkit.FixedKey(tb).Key.Public())
	testkit.Check(tb, err)
	kind, blob, _ = strings.Cut(openssh.Line(key), " ")
	return kind, blob
}

func framed(headers, blob string) string {
	return "---- BEGIN SSH2 PUBLIC KEY ----\r\n" + headers + blob[:64] + "\r\n" + blob[64:] + "\r\n---- END SSH2 PUBLIC KEY ----\r\n"
}

func TestKeysAreReadAsPeopleBringThem(t *testing.T) {
	kind, blob := sample(t)
	for text, comment := range map[string]string{
		kind + " " + blob: "", "\ufeff  " + kind + "\t" + blob + " zoë at home\r\n\r\n": "zoë at home", "# mine\n" + kind + "\u00a0" + blob + " x": "x",
		kind + "\n" + blob[:50] + "\n  " + blob[50:len(blob)-1] + "\n= x": "x", kind + " " + blob + " my PRIVATE KEY": "my PRIVATE KEY",
		framed("", blob): "", framed("Subject: z\r\nComment: \"one: \\\r\ntwo\"\r\n", blob): "one: two",
	} {
		key, err := openssh.ParseKey(text)
		testkit.Check(t, err)
		testkit.Equal(t, key.String()+"|"+key.Comment, kind+" "+blob+"|"+comment)
	}
}

func TestWhatIsNoSoundPublicKeyIsRefused(t *testing.T) {
	kind, blob := sample(t)
	line := kind + " " + blob
	block, err := ssh.MarshalPrivateKey(testkit.FixedKey(t).Key, "")
	testkit.Check(t, err)
	private := string(pem.EncodeToMemory(block))
	for text, want := range map[string]string{
		"": "no SSH public key", blob: "no SSH public key", line[:len(line)-9]: "damaged", "ssh-rsa " + blob: "damaged", framed("", blob)[:150]: "damaged",
		line + "\n" + line: "several", framed("", blob) + line: "several", "from=\"*\" " + line: "options", "cert-authority " + line: "options", line + strings.Repeat(" x", 9000): "16 KiB",
		private: "private key", strings.Split(private, "\n")[1]: "private key", line + "\n" + private: "private key", "PuTTY-User-Key-File-3: " + line: "private key",
		"-----BEGIN RSA PRIVATE KEY-----": "private key", "---- BEGIN SSH2 ENCRYPTED PRIVATE KEY ----": "private key", "# " + private: "private key",
		"ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAEAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA": "anyone can sign",
	} {
		_, err := openssh.ParseKey(text)
		testkit.WantError(t, err, want)
	}
}

func FuzzParseKey(f *testing.F) {
	kind, blob := sample(f)
	f.Add(kind + " " + blob + " x")
	f.Add(framed("Comment: x\n", blob))
	f.Fuzz(func(t *testing.T, text string) {
		key, err := openssh.ParseKey(text)
		if err != nil {
			return
		}
		again, err := openssh.ParseKey(key.String())
		if err != nil || again.String() != key.String() || len(strings.Fields(key.String())) != 2 {
			t.Errorf("%q is read as %q: %v", text, key, err)
		}
	})
}

func TestOnlyAWholeRevocationListIsRead(t *testing.T) {
	list := openssh.RevocationList([]uint64{1 << 62, 7}, testkit.Epoch)
	serials, err := openssh.ReadRevocationList(list)
	testkit.Equal(t, fmt.Sprint(serials, err), "[7 4611686018427387904] <nil>")
	for _, damaged := range [][]byte{nil, []byte("<html>"), list[:len(list)-8], list[:50], append(slices.Clone(list), 0)} {
		_, err := openssh.ReadRevocationList(damaged)
		testkit.WantError(t, err, "not a hub's")
	}
}
