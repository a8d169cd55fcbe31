package source_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/trust/feed"
)

func TestEachPartOfAMetadataServicesAnswerIsVerified(t *testing.T) {
	f := newFollower(t)
	f.remote.MaxShrink, f.remote.Parts = 100, true
	parts := func(documents ...string) (message string) {
		for _, document := range documents {
			message += fmt.Sprintf("--boundary\r\nFederation: north\r\n\r\n%s\r\n", document)
		}
		return message + "--boundary--\r\n"
	}
	older, withdrawn := f.edition("a z"), f.answer("old", "z")
	f.now = f.now.Add(time.Minute)
	aggregate, single := f.edition("a b"), f.answer("old", "c")
	f.Serve(parts(aggregate, single, withdrawn))
	f.after(0).holds("c a b", "")
	f.restart()
	f.holds("c a b", "")

	whole := parts(aggregate, f.answer("old", "d"))
	for message, fault := range map[string]string{
		parts(aggregate, f.answer("stranger", "d")): "any trusted key", parts(older, single): "older", parts(aggregate, aggregate): "several aggregates",
		whole[:len(whole)-len("--boundary--\r\n")]: "EOF",
	} {
		f.Serve(message)
		f.after(time.Hour).holds("c a b", fault)
	}

	// Leaving the aggregate out makes nothing older new again.
	f.Serve(parts(single, withdrawn))
	f.after(time.Hour)
	for _, read := range f.remote.State().Feeds {
		testkit.Equal(t, slices.ContainsFunc(read.Entries, func(e *feed.Entry) bool { return e.ID == "z" }), false)
	}
}

func TestAnOrdinarySourceTakesNoParts(t *testing.T) {
	f := newFollower(t)
	f.Serve(f.edition("a"))
	f.after(0)
	f.Serve("--boundary\r\n\r\n" + f.edition("a b") + "\r\n--boundary--\r\n")
	f.after(time.Hour).holds("a", "XML")
}
