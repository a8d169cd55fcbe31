package keys

import (
	"bytes"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"os"
	"regexp"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

var indentation = regexp.MustCompile(`(?m)^[ \t]+`)

// ReadText reads a file that an editor or PowerShell may have given a byte-order mark.
func ReadText(path string) (string, error) {
	data, err := os.ReadFile(path)
	if err == nil {
		data, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	}
	return string(data), err
}

func readBlocks(path string) ([]*pem.Block, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	return Blocks(path, data)
}

// Blocks reads data as people save keys: PEM, perhaps indented or with a byte-order mark; bare
// base64, as copied out of metadata; or DER. The last two give a block with no Type.
func Blocks(name string, data []byte) ([]*pem.Block, error) {
	text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	text = indentation.ReplaceAll(bytes.ReplaceAll(text, []byte("\r"), []byte("\n")), nil)
	text = bytes.ReplaceAll(text, []byte("\n\n"), []byte("\n"))

	var blocks []*pem.Block
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		blocks = append(blocks, block)
	}
	if begun := bytes.Count(text, []byte("-----BEGIN ")); begun > len(blocks) {
		return nil, fmt.Errorf("%s has a PEM block that is damaged or cut short", name)
	}
	if len(blocks) > 0 {
		return blocks, nil
	}
	if der, err := base64.StdEncoding.DecodeString(string(bytes.Join(bytes.Fields(text), nil))); err == nil {
		data = der
	}
	return []*pem.Block{{Bytes: data}}, nil
}
