package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
)

// copies signs an aggregate of the input's entities, several times over under new entityIDs.
// Aggregates with another mark have no entity in common.
func (b *bench) copies(name, mark string, times int) error {
	original, err := os.Open(b.aggregate)
	if err != nil {
		return err
	}
	defer original.Close()
	var parts []string
	for i := range times {
		parts = append(parts, b.path(fmt.Sprint("part", i, ".xml")))
		if err := rename(original, parts[i], fmt.Sprintf(` entityID="urn:%s%d:`, mark, i)); err != nil {
			return err
		}
	}
	_, err = measure(b.buildCommand(name, parts...))
	for _, part := range parts {
		err = errors.Join(err, os.Remove(part))
	}
	return err
}

// rename works piece by piece, since Linux counts a parent's peak memory into its children's.
func rename(original *os.File, path, replacement string) error {
	out, err := os.Create(path)
	if err != nil {
		return err
	}
	buffer, old := make([]byte, 1<<20), []byte(` entityID="`)
	for offset := int64(0); err == nil; {
		n, _ := original.ReadAt(buffer, offset) // a short read makes a document that build refuses
		if n == 0 {
			break
		}
		if end := bytes.LastIndexByte(buffer[:n], '>'); end >= 0 {
			n = end + 1
		}
		_, err = out.Write(bytes.ReplaceAll(buffer[:n], old, []byte(replacement)))
		offset += int64(n)
	}
	return errors.Join(err, out.Close())
}

func (b *bench) growth() error {
	runs := min(b.runs, 3)
	fmt.Printf("Build, on multiples of the aggregate (median of %d)\n", runs)
	var first cost
	for _, times := range []int{1, 3, 10} {
		if err := b.copies("large.xml", "copy", times); err != nil {
			return err
		}
		var costs []cost
		for range runs {
			taken, err := measure(b.buildCommand("ours.xml", b.path("large.xml"), "--trust", b.path("own.crt")))
			if err != nil {
				return err
			}
			costs = append(costs, taken)
		}
		c := median(costs)
		if times == 1 {
			first = c
		}
		fmt.Printf("  %2d times %6.2f s  %6.2f s of CPU  %6.0f MiB  %.1f times as long\n", times, c.seconds, c.cpuSeconds, c.mebibytes, c.seconds/first.seconds)
	}
	return nil
}
