package feed

import (
	"bufio"
	"fmt"
	"os"

	"github.com/fedhub/fedhub/internal/wire/c14n"
	"github.com/fedhub/fedhub/internal/wire/xml"
)

// Spool is a nameless file that holds the XML of entities. It needs no closing: its space is
// freed when the last entry in it is garbage, or the process ends. One goroutine fills it;
// entries may be read from any.
type Spool struct {
	file     *os.File
	buffered *bufio.Writer
	size     int64
}

// NewSpool makes a spool in a folder, or in the system's temporary one if dir is empty.
func NewSpool(dir string) (*Spool, error) {
	file, err := os.CreateTemp(dir, "fedhub-entities-*")
	if err != nil {
		return nil, fmt.Errorf("making a working file for metadata: %w", err)
	}
	_ = os.Remove(file.Name()) // Windows refuses, and the file then stays behind
	return &Spool{file: file, buffered: bufio.NewWriterSize(file, 256<<10)}, nil
}

type spoolWriter struct{ *Spool }

func (w spoolWriter) Write(p []byte) (int, error) {
	n, err := w.buffered.Write(p)
	w.size += int64(n)
	return n, err
}

func (s *Spool) add(e *xml.Element, method c14n.Method) (extent, error) {
	offset := s.size
	err := c14n.Element(spoolWriter{s}, e, method)
	return extent{file: s.file, offset: offset, length: int(s.size - offset)}, err
}

func (s *Spool) flush() error { return s.buffered.Flush() }

type extent struct {
	file   *os.File
	offset int64
	length int
}

func (x extent) read() ([]byte, error) {
	data := make([]byte, x.length)
	if _, err := x.file.ReadAt(data, x.offset); err != nil {
		return nil, fmt.Errorf("reading stored metadata: %w", err)
	}
	return data, nil
}
