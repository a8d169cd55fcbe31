package login

import (
	"fmt"
	"net/http"

	"github.com/fedhub/fedhub/internal/platform/web"
)

// DownError reports a home that does not answer the hub.
type DownError struct{ Cause error }

func (e DownError) Error() string { return e.Cause.Error() }

func down(r *http.Request, home Party, login string, cause error) *web.Problem {
	help := home.Help(web.Languages(r))
	return &web.Problem{
		Status: http.StatusServiceUnavailable, Title: "Your institution does not answer",
		Message: "The login of " + help.Name + " seems to be down, so you are not logged in. Try again in a few minutes.",
		Cause:   cause, Fixer: help, Next: web.Link{Label: "Try again", URL: loginPath(login)},
	}
}

// Down gives the page for a home that has failed after the person was sent there.
func (f *Flow) Down(r *http.Request, c *Challenge, cause error) error {
	home, _ := f.Home(c.Home) // the page does without its name
	problem := down(r, home, c.login, fmt.Errorf("%s: %w", c.Home, cause))
	problem.Other = cancel(c.login)
	return problem
}

// homeIsDown lets the person go there all the same, since their network may reach what the hub's does not.
func (s *step) homeIsDown(home Party, cause error) error {
	if s.login.Request.Passive {
		return s.deny(DeniedDown, nil)
	}
	problem := down(s.r, home, s.login.id, fmt.Errorf("%s: %w", s.login.Home, cause))
	problem.Other, problem.Last = web.Link{Label: "Go there anyway", URL: s.login.path() + "?" + paramAnyway}, s.giveUp()
	if len(s.possibleHomes()) > 1 {
		problem.Last = web.Link{Label: "Log in another way", URL: homesPath(s.login.id)}
	}
	return s.commit(show(problem), nil)
}
