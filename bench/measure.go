package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"time"
)

type command []string

// cost is what commands took: their times added up, and the most memory of any.
type cost struct {
	seconds, cpuSeconds, mebibytes float64
}

// measure runs commands one after the other. Each must succeed.
func measure(commands ...command) (cost, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Minute)
	defer cancel()
	var total cost
	for _, c := range commands {
		cmd := exec.CommandContext(ctx, c[0], c[1:]...)
		cmd.Env = append(os.Environ(), "SSL_CERT_FILE="+os.DevNull) // spares xmlsec1 the CA bundle
		began := time.Now()
		if output, err := cmd.CombinedOutput(); err != nil {
			return cost{}, fmt.Errorf("%s: %w\n%s", c, err, output)
		}
		total.seconds += time.Since(began).Seconds()
		total.cpuSeconds += (cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()).Seconds()
		total.mebibytes = max(total.mebibytes, peakMebibytes(cmd.ProcessState))
	}
	return total, nil
}

func median(costs []cost) cost {
	of := func(field func(cost) float64) float64 {
		values := make([]float64, len(costs))
		for i, c := range costs {
			values[i] = field(c)
		}
		slices.Sort(values)
		return values[len(values)/2]
	}
	return cost{
		of(func(c cost) float64 { return c.seconds }),
		of(func(c cost) float64 { return c.cpuSeconds }),
		of(func(c cost) float64 { return c.mebibytes }),
	}
}

// comparison is one piece of work, done by Fedhub and by a peer.
type comparison struct {
	work       string
	ours, peer []command
}

// print runs the two in turn, so that both meet the same machine, after one round to warm the caches.
func (c comparison) print(runs int) error {
	var costs [2][]cost
	for range runs + 1 {
		for side, commands := range [][]command{c.ours, c.peer} {
			taken, err := measure(commands...)
			if err != nil {
				return err
			}
			costs[side] = append(costs[side], taken)
		}
	}
	ours, peer := median(costs[0][1:]), median(costs[1][1:])
	fmt.Printf("%s (median of %d)\n", c.work, runs)
	const row = "  %-8s %6.2f s  %6.2f s of CPU  %6.0f MiB\n"
	fmt.Printf(row, "fedhub", ours.seconds, ours.cpuSeconds, ours.mebibytes)
	fmt.Printf(row, c.peer[0][0], peer.seconds, peer.cpuSeconds, peer.mebibytes)
	fmt.Printf("  %.1f times as fast, in 1/%.0f of the memory\n\n", peer.seconds/ours.seconds, peer.mebibytes/ours.mebibytes)
	return nil
}
