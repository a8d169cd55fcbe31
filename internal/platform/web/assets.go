package web

import (
	"bytes"
	_ "embed"
	"errors"
	"fmt"
	"image"
	_ "image/gif"  // for a logo's size
	_ "image/jpeg" // likewise
	_ "image/png"  // likewise
	"math"
	"net/http"
	"strconv"
	"time"

	"github.com/fedhub/fedhub/internal/platform/secret"
)

var (
	//go:embed static/style.css
	stylesheet []byte
	//go:embed static/script.js
	script []byte
	//go:embed static/logo.svg
	defaultLogo []byte
)

// LogoPath is where the logo is served. Metadata points at it.
const LogoPath = "/static/logo"

// DefaultColour goes with the default logo.
const DefaultColour = "#1f5fbf"

// Image is a logo.
type Image struct {
	MediaType     string
	Content       []byte
	Width, Height int
}

// DefaultLogo is Fedhub's own.
func DefaultLogo() Image {
	logo, _ := ReadImage(defaultLogo) // it is an SVG
	return logo
}

// ReadImage recognises PNG, JPEG, GIF and SVG. An SVG scales, and is given a nominal size.
func ReadImage(content []byte) (Image, error) {
	if config, format, err := image.DecodeConfig(bytes.NewReader(content)); err == nil {
		return Image{"image/" + format, content, config.Width, config.Height}, nil
	}
	if bytes.Contains(content, []byte("<svg")) {
		return Image{"image/svg+xml", content, 80, 80}, nil
	}
	return Image{}, errors.New("the logo is not a PNG, JPEG, GIF or SVG image")
}

type asset struct {
	mediaType string
	content   []byte
	etag      string
}

// Document serves content that does not change while the program runs.
func Document(mediaType string, content []byte) http.Handler {
	return asset{mediaType, content, strconv.Quote(secret.Hash(string(content))[:32])}
}

func (a asset) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", a.mediaType)
	w.Header().Set("ETag", a.etag)
	w.Header().Set("Cache-Control", "max-age=600")
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(a.content))
}

func (s *Site) loadAssets() {
	themed := fmt.Appendf(bytes.Clone(stylesheet), ":root { --brand: %s; --on-brand: %s; }\n", s.Brand.Colour, readableOn(s.Brand.Colour))
	s.assets = map[string]http.Handler{
		"/static/style.css": Document("text/css; charset=utf-8", themed),
		"/static/script.js": Document("text/javascript; charset=utf-8", script),
		LogoPath:            Document(s.Brand.Logo.MediaType, s.Brand.Logo.Content),
	}
	s.version = secret.Hash(string(themed), string(script), string(s.Brand.Logo.Content))[:10]
}

// Register serves the stylesheet, the script and the logo.
func (s *Site) Register(mux *Mux) {
	for path, handler := range s.assets {
		mux.Handle("GET "+path, handler)
	}
}

// readableOn picks black or white text, whichever contrasts more by WCAG's relative luminance.
func readableOn(colour string) string {
	rgb, _ := strconv.ParseUint(colour[1:], 16, 24) // the configuration has checked it
	var luminance float64
	for _, weight := range []float64{0.0722, 0.7152, 0.2126} {
		luminance += weight * math.Pow((float64(rgb&0xFF)/255+0.055)/1.055, 2.4)
		rgb >>= 8
	}
	if luminance > 0.179 {
		return "#000"
	}
	return "#fff"
}
