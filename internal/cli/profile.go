package cli

import (
	"errors"
	"fmt"

	"github.com/fedhub/fedhub/internal/trust/profile"
	"github.com/fedhub/fedhub/internal/trust/source"
)

type profileCommand struct {
	pathsArgument
	Profile profile.Profile `default:"saml2int" placeholder:"NAME" help:"saml2int, edugain or fedurus (default: ${default})."`
	jsonFlag
}

func (c *profileCommand) Run(s *Streams) error {
	checker := &profile.Checker{Profile: c.Profile, Now: c.now()}
	for _, path := range c.Paths {
		files, ignored, err := source.Files(pathName(path))
		if s.sayProblems(ignored); err == nil && len(files) == 0 {
			err = fmt.Errorf("%s holds no metadata file", path)
		}
		for i := 0; i < len(files) && err == nil; i++ {
			err = checkFile(s, checker, files[i])
		}
		if err != nil {
			return err
		}
	}
	rows, errorCount := findingsTable(checker.Findings)
	if err := report(s, c.jsonFlag, list(checker.Findings), rows); err != nil {
		return err
	}
	summary := fmt.Sprintf("%s against %s: %s, %s", count(checker.Entities, "entity", "entities"), c.Profile,
		count(errorCount, "error", "errors"), count(len(checker.Findings)-errorCount, "warning", "warnings"))
	if errorCount > 0 {
		return errors.New(summary)
	}
	s.say("%s", summary)
	return nil
}

func checkFile(s *Streams, checker *profile.Checker, name string) error {
	content, err := s.open(name)
	if err != nil {
		return err
	}
	defer content.Close()
	return checker.Check(content, name)
}

// findingsTable groups findings under their entity, in the form that editors can jump to.
func findingsTable(findings []profile.Finding) (rows table, errorCount int) {
	for i, f := range findings {
		if i == 0 || f.EntityID != findings[i-1].EntityID || f.File != findings[i-1].File {
			if i > 0 {
				rows.add()
			}
			if f.EntityID != "" {
				rows.add(f.EntityID)
			}
		}
		rows.add(fmt.Sprintf("  %s:%d: %s [%s] %s", f.File, f.Line, f.Severity, f.Code, f.Message))
		if last := i == len(findings)-1; last || findings[i+1].Code != f.Code || findings[i+1].EntityID != f.EntityID {
			rows.add("    Fix: " + f.Fix)
		}
		if f.Severity == profile.Error {
			errorCount++
		}
	}
	return rows, errorCount
}
