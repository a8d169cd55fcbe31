package cli

import (
	"time"

	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/diff"
)

type diffCommand struct {
	Old string `arg:"" help:"The earlier metadata: a file, a folder or -."`
	New string `arg:"" help:"The later metadata."`
	jsonFlag
}

func (c *diffCommand) Run(s *Streams) error {
	var sides [2]*catalog.Snapshot
	for i, path := range []string{c.Old, c.New} {
		loaded, err := load(s, []string{path}, nil, time.Time{}) // the old one has often expired
		if err != nil {
			return err
		}
		sides[i] = loaded.Snapshot(time.Time{})
		s.sayProblems(sides[i].LeftOut())
	}
	result, err := diff.Compare(sides[0], sides[1])
	if err != nil {
		return err
	}
	var rows table
	for _, id := range result.Added {
		rows.add("+ " + id)
	}
	for _, id := range result.Removed {
		rows.add("- " + id)
	}
	for _, change := range result.Changed {
		rows.add("~ " + change.EntityID)
		for _, fact := range change.Removed {
			rows.add("    - " + fact.Kind + " " + fact.Value)
		}
		for _, fact := range change.Added {
			rows.add("    + " + fact.Kind + " " + fact.Value)
		}
		if change.Other {
			rows.add("    ~ other details")
		}
	}
	err = report(s, c.jsonFlag, result, rows)
	s.say("%d added, %d removed, %d changed", len(result.Added), len(result.Removed), len(result.Changed))
	return err
}
