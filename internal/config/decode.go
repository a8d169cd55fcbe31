package config

import (
	"bytes"
	"encoding"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/agext/levenshtein"
	"go.yaml.in/yaml/v3"
)

// decoder fills the configuration from YAML's tree. The library's own decoding would stop
// short of what an operator needs: the line of every bad value, and what was probably meant.
type decoder struct {
	*Config
	errs []error
}

func (c *Config) decode(data []byte) error {
	var document, extra yaml.Node
	input := yaml.NewDecoder(bytes.NewReader(data))
	if err := input.Decode(&document); errors.Is(err, io.EOF) {
		return fmt.Errorf("%s is empty; `fedhub init` writes a first configuration", c.file)
	} else if err != nil {
		return c.syntaxError(data, err)
	}
	if err := input.Decode(&extra); err == nil && !isNull(extra.Content[0]) {
		return fmt.Errorf("%s:%d: a second YAML document begins here; remove the ---", c.file, extra.Line)
	} else if err != nil && !errors.Is(err, io.EOF) {
		return c.syntaxError(data, err)
	}
	d := &decoder{Config: c}
	d.value(document.Content[0], reflect.ValueOf(c).Elem(), "")
	return errors.Join(d.errs...)
}

func (c *Config) syntaxError(data []byte, err error) error {
	utf16 := bytes.IndexByte(data, 0) >= 0
	for i, line := range bytes.Split(data, []byte("\n")) {
		switch {
		case utf16:
		case !utf8.Valid(line):
			return fmt.Errorf("%s:%d: this line is not UTF-8; save the file as UTF-8", c.file, i+1)
		case bytes.HasPrefix(bytes.TrimLeft(line, " "), []byte("\t")):
			return fmt.Errorf("%s:%d: this line is indented with a tab; YAML needs spaces", c.file, i+1)
		case bytes.HasPrefix(line, []byte("```")):
			return fmt.Errorf("%s:%d: this line is a Markdown fence, not YAML; remove it", c.file, i+1)
		case bytes.Contains(line, []byte(":\u00A0")) || bytes.HasPrefix(bytes.TrimLeft(line, " "), []byte("\u00A0")):
			return fmt.Errorf("%s:%d: this line has a no-break space, as text copied from a web page may; use a plain one", c.file, i+1)
		}
	}
	return fmt.Errorf("%s: %s", c.file, strings.TrimPrefix(err.Error(), "yaml: "))
}

func (d *decoder) fail(node *yaml.Node, path, format string, args ...any) {
	if path != "" {
		path += ": "
	}
	d.errs = append(d.errs, fmt.Errorf("%s:%d: %s%s", d.file, node.Line, path, fmt.Sprintf(format, args...)))
}

func isNull(node *yaml.Node) bool { return node.Kind == yaml.ScalarNode && node.Tag == "!!null" }

func (d *decoder) value(node *yaml.Node, into reflect.Value, path string) {
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	if into.Kind() == reflect.Pointer {
		into.Set(reflect.New(into.Type().Elem()))
		into = into.Elem()
	}
	_, fromText := into.Addr().Interface().(encoding.TextUnmarshaler)
	switch {
	case into.Kind() == reflect.Slice:
		d.list(node, into, path)
	case into.Kind() == reflect.Struct && len(keysOf(into.Type())) > 0 && (!fromText || len(node.Content) > 0):
		d.section(node, into, path)
	case node.Kind != yaml.ScalarNode:
		d.fail(node, path, "expected a single value")
	case isNull(node) || strings.TrimSpace(node.Value) == "":
		d.fail(node, path, "has no value; give one, in quotes if it begins with #, or remove the key")
	default:
		if err := d.scalar(node, into); err != nil {
			d.fail(node, path, "%v", err)
		}
	}
}

func (d *decoder) scalar(node *yaml.Node, into reflect.Value) error {
	text := strings.TrimSpace(node.Value)
	switch target := into.Addr().Interface().(type) {
	case encoding.TextUnmarshaler:
		return target.UnmarshalText([]byte(text))
	case *Path:
		if *target = Path(text); !filepath.IsAbs(text) {
			*target = Path(filepath.Join(filepath.Dir(d.file), text))
		}
	case *bool:
		if node.Decode(target) != nil {
			return fmt.Errorf("%q is neither true nor false", text)
		}
	default:
		into.SetString(text)
	}
	return nil
}

// list also takes a lone item for a list of one.
func (d *decoder) list(node *yaml.Node, into reflect.Value, path string) {
	items := node.Content
	if node.Kind != yaml.SequenceNode && !isNull(node) {
		items = []*yaml.Node{node}
	}
	into.Set(reflect.MakeSlice(into.Type(), len(items), len(items)))
	for i, item := range items {
		itemPath := fmt.Sprintf("%s[%d]", path, i)
		d.lines[itemPath] = item.Line
		d.value(item, into.Index(i), itemPath)
	}
}

type key struct {
	name     string
	field    int
	required bool
}

func keysOf(section reflect.Type) []key {
	var keys []key
	for i := range section.NumField() {
		if name, option, _ := strings.Cut(section.Field(i).Tag.Get("yaml"), ","); name != "" {
			keys = append(keys, key{name, i, option == "required"})
		}
	}
	return keys
}

func (d *decoder) section(node *yaml.Node, into reflect.Value, path string) {
	keys := keysOf(into.Type())
	var names []string
	for _, k := range keys {
		names = append(names, k.name)
	}
	if node.Kind != yaml.MappingNode && !isNull(node) {
		d.fail(node, path, "expected keys with values, from: %s", strings.Join(names, ", "))
		return
	}
	pathOf := func(name string) string { return strings.TrimPrefix(path+"."+name, ".") }
	misspelt := false
	for pair := range slices.Chunk(node.Content, 2) {
		name := pair[0].Value
		switch i := slices.Index(names, name); {
		case i < 0:
			misspelt = true
			d.fail(pair[0], path, "unknown key %q; %s", name, suggest(name, names))
		case d.lines[pathOf(name)] > 0:
			d.fail(pair[0], pathOf(name), "is already given on line %d", d.lines[pathOf(name)])
		default:
			d.lines[pathOf(name)] = pair[0].Line
			d.value(pair[1], into.Field(keys[i].field), pathOf(name))
		}
	}
	for _, k := range keys {
		if k.required && d.lines[pathOf(k.name)] == 0 && !misspelt {
			d.fail(node, path, "the key %q is missing", k.name)
		}
	}
}

// suggest names the nearest option, or all of them if none is near.
func suggest(typed string, options []string) string {
	distance := func(option string) int {
		return levenshtein.Distance(strings.ToLower(typed), strings.ToLower(option), nil)
	}
	nearest := slices.MinFunc(options, func(a, b string) int { return distance(a) - distance(b) })
	if distance(nearest) <= max(2, len(typed)/3) {
		return fmt.Sprintf("did you mean %q?", nearest)
	}
	return "the choices are " + strings.Join(options, ", ")
}
