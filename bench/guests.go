package main

import (
	"bytes"
	"fmt"
	"os"
	"time"

	"github.com/fedhub/fedhub/internal/config"
	"github.com/fedhub/fedhub/internal/platform/sheet"
)

// guests imports each file into a new hub, with a link in the outbox for every row, and then once more.
func (b *bench) guests() error {
	fmt.Printf("Import guests, medians of %d\n", b.runs)
	for _, rows := range []int{10_000, 30_000, sheet.MaxRows} {
		file := bytes.NewBufferString("First name;Last name;E-mail;Valid until;Project role\r\n")
		for i := range rows {
			fmt.Fprintf(file, "%s;Müller-%d;guest.%d@field.example;30 June 2099;aurora:observer\r\n", givenNames[i%len(givenNames)], i*7919%rows, i)
		}
		if err := os.WriteFile(b.path("guests.csv"), file.Bytes(), 0o600); err != nil {
			return err
		}
		var times [2][]time.Duration
		for run := range b.runs {
			dir := b.path(fmt.Sprint("guests", rows, "-", run))
			fedhub := func(args ...string) command {
				return append(append(command{b.path("fedhub"), "guest"}, args...), "--config", dir+"/"+config.FileName)
			}
			if _, err := measure(command{b.path("fedhub"), "init", dir, "--url", hubURL}, fedhub("authority", "add", "field", "--domain", "field.example")); err != nil {
				return err
			}
			for pass := range times {
				start := time.Now()
				if _, err := measure(fedhub("import", b.path("guests.csv"), "--authority", "field")); err != nil {
					return err
				}
				times[pass] = append(times[pass], time.Since(start))
			}
			if err := os.RemoveAll(dir); err != nil {
				return err
			}
		}
		first := middle(times[0]) / 1000
		fmt.Printf("  %7d rows  %6.2f s  %4.0f µs a row  repeated: %5.2f s\n", rows, first, first/float64(rows)*1e6, middle(times[1])/1000)
	}
	return nil
}
