// Command perf measures itrslog beside its peers, and writes docs/performance.md
// and its chart. Run it on a machine that is doing nothing else:
//
//	cd e2e && go run ./perf
package main

import (
	"flag"
	"fmt"
	"os"
	"regexp"
)

func main() {
	out := flag.String("out", "../docs", "the directory to write to; empty prints the page")
	only := flag.String("only", "", "measure only the sections whose title matches")
	role := flag.String("role", "", "for the processes that the command starts itself")
	flag.IntVar(&rounds, "rounds", 31, "how often each case runs")
	flag.Parse()
	if *role != "" {
		playRole(*role)
		return
	}

	r := new(report)
	for _, s := range sections {
		if regexp.MustCompile(*only).MatchString(s.title) {
			fmt.Fprintln(os.Stderr, s.title)
			r.printf("\n## %s\n\n", s.title)
			s.measure(r)
		}
	}
	must(r.write(*out))
}

var sections = []struct {
	title   string
	measure func(*report)
}{
	{"One record", measureRecord},
	{"Other records", measureShapes},
	{"Bridges", measureBridges},
	{"Concurrency", measureConcurrency},
	{"CPU for each record delivered", measureCPU},
	{"The time of one call", measureLatency},
	{"Memory", measureMemory},
	{"The spool", measureSpool},
	{"A Collector", measureCollector},
}

// must stops the run. A figure from a run that went wrong would be worse than none.
func must(err error) {
	if err != nil {
		panic(err)
	}
}
