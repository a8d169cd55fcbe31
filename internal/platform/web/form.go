package web

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
)

// MaxForm is ample for our own forms, whose longest field is an entityID.
const MaxForm = 32 << 10

// ReadForm parses a POSTed form of at most limit bytes. tooLarge is the detail shown past that.
func ReadForm(w http.ResponseWriter, r *http.Request, limit int64, tooLarge error) (url.Values, error) {
	r.Body = http.MaxBytesReader(w, r.Body, limit)
	err := r.ParseForm()
	if over := new(http.MaxBytesError); errors.As(err, &over) {
		return nil, &Problem{
			Status: http.StatusRequestEntityTooLarge, Title: "That was too much to take in",
			Message: "Your browser was given more to send than this site accepts.",
			Detail:  cmp.Or(tooLarge, fmt.Errorf("the form is over the limit of %d bytes", limit)),
		}
	} else if err != nil {
		return nil, &Problem{Title: "The form could not be read", Message: "Go back and try again.", Detail: err}
	}
	return r.PostForm, nil
}
