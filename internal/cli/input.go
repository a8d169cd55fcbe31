package cli

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/term"

	"github.com/fedhub/fedhub/internal/trust/source"
)

// pathName gives what an argument is called in messages, and opened by.
func pathName(argument string) string {
	if argument == "-" {
		return source.Stdin
	}
	return argument
}

// open opens a file or standard input, and watches it.
func (s *Streams) open(name string) (io.ReadCloser, error) {
	content, size := io.NopCloser(s.In), int64(0)
	if name != source.Stdin {
		if info, err := os.Stat(name); err == nil && info.IsDir() {
			return nil, fmt.Errorf("%s is a folder, and this command takes one file", name)
		} else if err == nil {
			size = info.Size()
		}
		file, err := os.Open(name)
		if err != nil {
			return nil, err
		}
		content = file
	}
	return s.watch(content, name, size), nil
}

// watch shows the progress of reading, on a terminal. size is 0 if it is unknown.
func (s *Streams) watch(content io.ReadCloser, name string, size int64) io.ReadCloser {
	if terminal, isFile := s.Err.(*os.File); !isFile || !term.IsTerminal(int(terminal.Fd())) || os.Getenv("TERM") == "dumb" {
		return content
	}
	if s.nextProgress.IsZero() {
		s.nextProgress = time.Now().Add(progressEvery)
	}
	return &progress{ReadCloser: content, streams: s, name: name, size: size}
}

// progressEvery is also how long a command runs before it shows any progress.
const progressEvery = 200 * time.Millisecond

const clearLine = "\r\x1b[K"

// progress keeps one line on the terminal up to date, and clears it at the end.
type progress struct {
	io.ReadCloser
	streams    *Streams
	name       string
	size, done int64
	shown      bool
}

func (p *progress) Read(buffer []byte) (int, error) {
	n, err := p.ReadCloser.Read(buffer)
	p.done += int64(n)
	switch now := time.Now(); {
	case err != nil:
		p.clear()
	case !now.Before(p.streams.nextProgress):
		amount := fmt.Sprintf("%d MB", p.done/1e6)
		if p.size > 0 {
			amount = fmt.Sprintf("%d%% of %d MB", 100*p.done/p.size, (p.size+5e5)/1e6)
		}
		fmt.Fprintf(p.streams.Err, "%sReading %.40s: %s", clearLine, printable(filepath.Base(p.name)), amount)
		p.shown, p.streams.nextProgress = true, now.Add(progressEvery)
	}
	return n, err
}

func (p *progress) clear() {
	if p.shown {
		p.shown = false
		fmt.Fprint(p.streams.Err, clearLine)
	}
}

func (p *progress) Close() error {
	p.clear()
	return p.ReadCloser.Close()
}
