// Package refusal is the error for a request that is understood and not carried out. Its
// message is a sentence for whoever asked.
package refusal

import (
	"errors"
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

// Unauthorized refuses a credential.
func Unauthorized(format string, args ...any) error {
	return &Error{http.StatusUnauthorized, fmt.Sprintf(format, args...)}
}

// Unavailable refuses what cannot be judged at the moment.
func Unavailable(format string, args ...any) error {
	return &Error{http.StatusServiceUnavailable, fmt.Sprintf(format, args...)}
}

// Is reports whether an error is a refusal with a status.
func Is(err error, status int) bool {
	refused := new(Error)
	return errors.As(err, &refused) && refused.Status == status
}
