package web

import (
	"compress/gzip"
	"encoding/json"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"
)

// Quality gives the weight, from 0 to 1, that a header such as Accept gives an option. The
// most specific match counts (RFC 9110 §12.5). A header that is absent accepts anything.
func Quality(r *http.Request, header, option string) float64 {
	listed := strings.Join(r.Header.Values(header), ",")
	if strings.TrimSpace(listed) == "" {
		return 1
	}
	family, _, _ := strings.Cut(option, "/")
	quality, specificity := 0.0, 0
	for item := range strings.SplitSeq(strings.ToLower(listed), ",") {
		name, parameters, _ := strings.Cut(item, ";")
		var rank int
		switch strings.TrimSpace(name) {
		case option:
			rank = 3
		case family + "/*":
			rank = 2
		case "*/*", "*":
			rank = 1
		}
		if rank > specificity {
			quality, specificity = weight(parameters), rank
		}
	}
	return quality
}

func weight(parameters string) float64 {
	for parameter := range strings.SplitSeq(parameters, ";") {
		if value, found := strings.CutPrefix(strings.TrimSpace(parameter), "q="); found {
			if q, err := strconv.ParseFloat(value, 64); err == nil {
				return q
			}
		}
	}
	return 1
}

// Representation is a document to serve, as it is and gzipped.
type Representation struct {
	MediaType      string
	Tag            string // changes with the content
	Modified       time.Time
	MaxAge         time.Duration
	Plain, Gzipped *io.SectionReader // Gzipped may be nil
}

// slowestDownload is the rate, in bytes a second, that a large download must keep up.
const slowestDownload = 20 << 10

// ServeHTTP answers conditional and range requests too.
func (d Representation) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	header, content, tag := w.Header(), d.Plain, d.Tag
	if d.Gzipped != nil && r.Header.Get("Accept-Encoding") != "" && Quality(r, "Accept-Encoding", "gzip") > 0 {
		content, tag = d.Gzipped, tag+"-gzip"
		header.Set("Content-Encoding", "gzip")
		// ServeContent leaves the length out of an encoded answer, and would not take it off a 206 or 412.
		if r.Header.Get("Range")+r.Header.Get("If-Match")+r.Header.Get("If-Unmodified-Since") == "" {
			header.Set("Content-Length", strconv.FormatInt(content.Size(), 10))
		}
	}
	header.Set("Content-Type", d.MediaType)
	header.Set("ETag", strconv.Quote(tag))
	header.Add("Vary", "Accept-Encoding")
	CacheFor(w, d.MaxAge)
	AllowTransfer(w, content.Size())
	http.ServeContent(w, r, "", d.Modified, io.NewSectionReader(content, 0, content.Size()))
}

// AllowTransfer extends the server's timeouts for a body of some size.
func AllowTransfer(w http.ResponseWriter, size int64) {
	if extra := time.Duration(size/slowestDownload) * time.Second; extra > 10*time.Second {
		controller, deadline := http.NewResponseController(w), time.Now().Add(time.Minute+extra)
		_, _ = controller.SetWriteDeadline(deadline), controller.SetReadDeadline(deadline) // a test's recorder has none to set
	}
}

// CacheFor lets clients keep an answer.
func CacheFor(w http.ResponseWriter, age time.Duration) {
	w.Header().Set("Cache-Control", "max-age="+strconv.FormatInt(int64(max(age, 0)/time.Second), 10))
}

var compressors = sync.Pool{New: func() any {
	w, _ := gzip.NewWriterLevel(nil, gzip.BestSpeed) // fails only for an invalid level
	return w
}}

// Gzip compresses content.
func Gzip(w io.Writer, content io.Reader) error {
	compressor := compressors.Get().(*gzip.Writer)
	defer compressors.Put(compressor)
	compressor.Reset(w)
	if _, err := io.Copy(compressor, content); err != nil {
		return err
	}
	return compressor.Close()
}

// JSON answers with a value.
func JSON[T any](w http.ResponseWriter, status int, value T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(value) // it fails only when the client has gone
}
