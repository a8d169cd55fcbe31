package cli

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/attribute/convert"
	"github.com/fedhub/fedhub/internal/config"
)

// schemaFlag is --config for the commands that also work without a hub.
type schemaFlag struct {
	Config string `placeholder:"FILE" help:"A configuration whose own attributes count too."`
}

func (f schemaFlag) schema() (*attribute.Schema, error) {
	if f.Config == "" {
		return attribute.Standard, nil
	}
	return config.LoadSchema(f.Config)
}

type schemaCommand struct {
	schemaFlag
	jsonFlag
}

func (c *schemaCommand) Run(s *Streams) error {
	schema, err := c.schema()
	if err != nil {
		return err
	}
	definitions := slices.DeleteFunc(slices.Clone(schema.Definitions), func(d *attribute.Definition) bool { return d.URI == "" })
	rows := table{{"NAME", "SAML", "CLAIM", "SYNTAX", "NOTES"}}
	for _, d := range definitions {
		var notes []string
		for note, applies := range map[string]bool{"single": d.Single, "issued": d.Issued, "guarded": d.Guarded, "restricts": d.Restricts} {
			if applies {
				notes = append(notes, note)
			}
		}
		slices.Sort(notes)
		rows.add(string(d.Name), d.URI, d.Claim, string(d.Syntax), strings.Join(notes, ", "))
	}
	return report(s, c.jsonFlag, definitions, rows)
}

type examplesCommand struct {
	Files []string `arg:"" name:"file" help:"A conversion rule set."`
	schemaFlag
	jsonFlag
}

type examplesResult struct {
	File     string   `json:"file"`
	Examples int      `json:"examples"`
	Faults   []string `json:"faults"`
}

func (c *examplesCommand) Run(s *Streams) error {
	schema, err := c.schema()
	if err != nil {
		return err
	}
	var results []examplesResult
	var rows table
	var errs []error
	for _, file := range c.Files {
		result := examplesResult{File: pathName(file), Faults: []string{}}
		if result.Examples, err = s.runExamples(result.File, schema); err != nil {
			result.Faults, errs = strings.Split(err.Error(), "\n"), append(errs, err)
		} else {
			rows.add(fmt.Sprintf("%s: %s passed.", result.File, count(result.Examples, "example", "examples")))
		}
		results = append(results, result)
	}
	return errors.Join(append(errs, report(s, c.jsonFlag, results, rows))...)
}

func (s *Streams) runExamples(name string, schema *attribute.Schema) (int, error) {
	data, err := s.readSmall(name)
	if err != nil {
		return 0, err
	}
	set, err := convert.Read(name, data, schema)
	if err != nil {
		return 0, err
	}
	return len(set.Examples), errors.Join(set.Test(), set.CheckTargets(nil))
}

// readSmall reads a file that people write by hand.
func (s *Streams) readSmall(name string) ([]byte, error) {
	const limit = 1 << 20
	file, err := s.open(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, limit+1))
	if len(data) > limit {
		return nil, fmt.Errorf("%s is over the limit of %d MiB", name, limit>>20)
	}
	return data, err
}
