package source_test

import (
	"fmt"
	"testing"
	"time"
)

func TestEachPartOfAMetadataServicesAnswerIsVerified(t *testing.T) {
	f := newFollower(t)
	f.remote.MaxShrink = 100
	parts := func(documents ...string) (message string) {
		for _, document := range documents {
			message += fmt.Sprintf("--boundary\r\nFederation: north\r\n\r\n%s\r\n", document)
		}
		return message + "--boundary--\r\n"
	}
	older := f.edition("a z")
	f.now = f.now.Add(time.Minute)
	aggregate, single := f.edition("a b"), f.answer("old", "c")
	f.Serve(parts(aggregate, single))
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

	// Leaving the aggregate out does not make an older one new again.
	f.Serve(parts(single, f.answer("old", "d")))
	f.after(time.Hour).holds("c d", "")
	f.Serve(older)
	f.after(time.Hour).holds("c d", "older")
}
