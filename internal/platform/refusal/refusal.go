// Package refusal is the error for a request that is understood and not carried out. Its
// message is a sentence for whoever asked.
package refusal

import (
	"fmt"
	"net/http"
)

// Error is a refusal.
type Error struct {
	Status  int
	Message string
}

func (e *Error) Error() string { return e.Message }

// Invalid refuses what could never be right.
func Invalid(format string, args ...any) error {
	return &Error{http.StatusBadRequest, fmt.Sprintf(format, args...)}
}

// Forbidden refuses what someone else might do.
func Forbidden(format string, args ...any) error {
	return &Error{http.StatusForbidden, fmt.Sprintf(format, args...)}
}

// NotFound refuses what names nothing.
func NotFound(format string, args ...any) error {
	return &Error{http.StatusNotFound, fmt.Sprintf(format, args...)}
}

// Conflict refuses what does not fit the present state.
func Conflict(format string, args ...any) error {
	return &Error{http.StatusConflict, fmt.Sprintf(format, args...)}
}
