package admin

import (
	"io"
	"net/http"
	"strings"

	"github.com/fedhub/fedhub/internal/community/role"
	"github.com/fedhub/fedhub/internal/platform/web"
)

// spec is what an operation has whatever its types. Its route is below both /admin and /api/v1.
type spec struct {
	name, route, summary string
	needs                audience
	// page is the template that shows the result. With none, a form leads back to a page with news.
	page, back, news string
	// retry, if set, is the template that shows a refused form again, with what was typed.
	retry string
	// upload lets the input hold a file of so many bytes.
	upload int64
	// inPerson keeps it from a key that is limited to one object.
	inPerson bool
	// proof demands a fresh login at the person's strongest level.
	proof bool
	// pagesOnly keeps it out of the API.
	pagesOnly bool
	// givesUp marks a change by which the caller may lose the page that it leads back to.
	givesUp bool
	// ownTx marks a change that makes its own transaction.
	ownTx bool
}

func (s spec) split() (method, path string) {
	method, path, _ = strings.Cut(s.route, " ")
	return method, path
}

// limit is that on the input, in bytes.
func (s spec) limit() int64 {
	return maxInput + s.upload/3*4
}

// faulty is a result that may list why nothing was done.
type faulty interface{ failed() bool }

func statusOf[Out any](out Out) int {
	if result, can := any(out).(faulty); can && result.failed() {
		return http.StatusUnprocessableEntity
	}
	return http.StatusOK
}

// none is no input, or no result.
type none struct{}

// download is a result that is a file.
type download struct {
	name, mediaType string
	write           func(io.Writer) error
}

type declared interface {
	register(*Admin, *web.Mux)
	describe() (spec, apiOperation)
}

type operation[In, Out any] struct {
	spec
	run func(*call, In) (Out, error)
}

// query declares an operation with a result.
func query[In, Out any](s spec, run func(*call, In) (Out, error)) declared {
	return operation[In, Out]{s, run}
}

// command declares one with none.
func command[In any](s spec, run func(*call, In) error) declared {
	return query(s, func(c *call, in In) (none, error) { return none{}, run(c, in) })
}

func (o operation[In, Out]) register(a *Admin, mux *web.Mux) {
	method, path := o.split()
	mux.Handle(method+" "+role.AdminPath+path, a.Flow.Site.Handle(o.asPage(a)))
	if !o.pagesOnly {
		mux.Handle(method+" "+apiPath+path, o.asAPI(a))
	}
}

// call tells only a caller who is let in what is wrong with the input. then, if set, runs as part of the same work.
func (o operation[In, Out]) call(a *Admin, r *http.Request, who caller, read func() (In, error), then func(*call, In, Out)) (out Out, err error) {
	in, unreadable := read()
	err = a.guard(r, who, o.needs, r.Method == http.MethodPost && !o.ownTx, func(c *call) (err error) {
		if unreadable != nil {
			return unreadable
		} else if out, err = o.run(c, in); err == nil && then != nil {
			then(c, in, out)
		}
		return err
	})
	return out, err
}

func (d download) send(w http.ResponseWriter, r *http.Request, site *web.Site) {
	const largest = 1 << 30
	w.Header().Set("Content-Type", d.mediaType)
	w.Header().Set("Content-Disposition", `attachment; filename="`+d.name+`"`)
	if web.AllowTransfer(w, largest); r.Method == http.MethodHead {
		return
	} else if err := d.write(w); err != nil {
		site.Log.ErrorContext(r.Context(), "a download broke off", "error", err)
		panic(http.ErrAbortHandler) // so that a part is not taken for the whole
	}
}
