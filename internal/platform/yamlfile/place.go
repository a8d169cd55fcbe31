package yamlfile

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Place is a key of a file, at which faults are reported. All places that come from one
// [File.Check] gather their faults together.
type Place struct {
	file *File
	key  string
	errs *[]error
}

// Check starts gathering faults, at the top of the file.
func (f *File) Check() Place { return Place{file: f, errs: new([]error)} }

// In goes down to a key.
func (p Place) In(key string) Place {
	p.key = strings.TrimPrefix(p.key+"."+key, ".")
	return p
}

// Item goes down to an item of a list.
func (p Place) Item(i int) Place {
	p.key = fmt.Sprintf("%s[%d]", p.key, i)
	return p
}

// Key gives the dotted path.
func (p Place) Key() string { return p.key }

// Given reports whether the file has the key.
func (p Place) Given() bool { return p.file.Given(p.key) }

// Among lists those of some keys that the section has.
func (p Place) Among(keys ...string) []string {
	return slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return !p.In(key).Given() })
}

// Fail reports a fault, unless it is nil.
func (p Place) Fail(err error) {
	if err != nil {
		*p.errs = append(*p.errs, p.file.At(p.key, err))
	}
}

// Refuse reports a fault if something is wrong, and tells whether it was.
func (p Place) Refuse(wrong bool, format string, args ...any) bool {
	if wrong {
		p.Fail(fmt.Errorf(format, args...))
	}
	return wrong
}

// NotEmptied refuses a list that is there and empty, which would otherwise quietly mean "no limit".
func (p Place) NotEmptied(keys ...string) {
	for _, key := range keys {
		p.In(key).Refuse(p.In(key).Given() && !p.In(key).Item(0).Given(), "this list is empty; fill it, or remove the key")
	}
}

// Err gives all faults so far.
func (p Place) Err() error { return errors.Join(*p.errs...) }
