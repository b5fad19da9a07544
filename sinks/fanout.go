package sinks

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/itrslog/itrslog/internal/chain"
)

// FanOut returns a stage that sends every batch to all of the sinks.
//
// Each branch has its own goroutine and its own retries: the default policy, or
// that of a [Retry] stage in the branch. A branch that falls so far behind that
// it would hold up the others has its backlog taken from it.
//
// A record counts as delivered if no branch failed to send it. Otherwise it goes
// to the console, and is not sent again to the branches that have it.
func FanOut(sinks ...Sink) Sink {
	if bad := check("FanOut", nil, sinks...); bad != nil {
		return bad
	}
	f := &fanOut{stage: stage{traits: chain.Traits{Defers: true, FansOut: true}}}
	for i, s := range sinks {
		name := "branch/" + strconv.Itoa(i)
		if n, ok := s.(*named); ok {
			name = n.traits.Name
		}
		f.names = append(f.names, name)
		if _, ok := s.(*retry); !ok {
			s = Retry(s, RetryPolicy{})
		}
		f.next = append(f.next, s)
	}
	return f
}

// patience is how long a branch may sit on a batch while another goes idle for
// lack of memory.
const patience = time.Second

// spooledPatience takes its place with a spool. Waiting then costs no record, while a
// branch that is shed may miss a long backlog in moments. It ends before the default
// deadline of a Flush.
const spooledPatience = 4 * time.Second

var errBehind = errors.New("a branch of a fan-out fell too far behind the others")

type fanOut struct {
	stage
	names []string // of the branches

	mu      sync.Mutex // guards the rest, and the splits
	splits  []*split   // oldest first
	behind  bool       // a branch was shed, and has not caught up since
	hurried time.Time  // when the branches' backoffs were last cut short
	timer   *time.Timer
}

// A split is one batch on its way down every branch.
type split struct {
	link    chain.Link
	started time.Time
	passed  time.Time                 // when the first branch got it through; zero until then
	cancel  []context.CancelCauseFunc // for each branch; nil once it has reported
	results []Error
	shed    bool
}

func (f *fanOut) Export(ctx context.Context, b Batch) error {
	s := &split{link: chain.LinkOf(ctx), started: time.Now(), cancel: make([]context.CancelCauseFunc, len(f.next))}
	contexts, done := make([]context.Context, len(f.next)), b.Hold()
	for i := range f.next {
		contexts[i], s.cancel[i] = context.WithCancelCause(chain.InBranch(ctx))
	}
	f.mu.Lock()
	f.splits = append(f.splits, s)
	f.mu.Unlock()

	for i, branch := range f.next {
		Send(contexts[i], branch, b, func(err error) {
			result := Result(err, b.Records)
			if errors.Is(result.Err, context.Canceled) && errors.Is(context.Cause(contexts[i]), errBehind) {
				result.Err = errBehind // the branch knows only that it was cancelled
			}
			s.link.Outgoing(f.names[i], err, b.Records)
			f.mu.Lock()
			s.cancel[i](nil)
			s.cancel[i], s.results = nil, append(s.results, result)
			complete, recovered := len(s.results) == len(f.next), false
			if s.passed.IsZero() && !result.Failed() {
				s.passed = time.Now()
				if recovered = min(s.passed.Sub(s.started), s.passed.Sub(f.hurried)) > patience; recovered {
					f.hurried = s.passed
				}
			}
			if complete {
				f.behind = f.behind && s.shed
				f.splits = slices.DeleteFunc(f.splits, func(other *split) bool { return other == s })
			}
			f.mu.Unlock()
			if recovered { // the outage may be over for the others too, which must not be shed for waiting
				hurry(f)
			}
			if complete {
				done(merge(s.results, b.Records))
			} else {
				f.shed()
			}
		})
	}
	return nil
}

// shed frees a worker that is blocked by a slow branch while another has nothing
// to do. The slow branch loses all but its oldest batch, which it may be sending;
// and that one too, if the worker stays blocked.
func (f *fanOut) shed() {
	f.mu.Lock()
	defer f.mu.Unlock()
	backlogs := make(map[chain.Link][]*split)
	for _, s := range f.splits {
		backlogs[s.link] = append(backlogs[s.link], s)
	}
	for link, splits := range backlogs {
		idle := false
		for i := range f.next {
			idle = idle || !slices.ContainsFunc(splits, func(s *split) bool { return s.cancel[i] != nil })
		}
		if !idle || splits[0].passed.IsZero() {
			continue
		}
		if f.timer != nil {
			f.timer.Stop()
		}
		f.timer = time.AfterFunc(patience/4, f.shed)
		wait := patience
		if link.Spooled() {
			wait = spooledPatience
		}
		if link.Pressure() < chain.Blocked || !f.behind && time.Since(splits[0].passed) < wait {
			continue
		}
		f.behind = true
		if slices.ContainsFunc(splits[1:], func(s *split) bool { return !s.shed }) {
			splits = splits[1:]
		} else if time.Since(splits[0].passed) < patience/4 {
			continue // with no time to finish a batch, the branch could never catch up
		}
		for _, s := range splits {
			s.shed = true
			for _, cancel := range s.cancel {
				if cancel != nil {
					cancel(errBehind)
				}
			}
		}
	}
}

// precedence lists failures from the one that says least to the one that says most.
var precedence = []Outcome{Accepted, Retryable, Exhausted, Timeout, Dropped, Unknown, Rejected}

// merge returns the outcome of a batch from those of its branches. A record is
// unsent if any branch left it so, and discarded only if all did. It may be tried
// again only if no branch has it.
func merge(results []Error, records int) error {
	merged := Error{Outcome: Accepted, Final: slices.ContainsFunc(results, func(r Error) bool { return !r.Temporary() || r.Unsent != nil })}
	all, discards, unplaced := false, make(map[int]int), records
	for _, r := range results {
		if slices.Index(precedence, r.Outcome) > slices.Index(precedence, merged.Outcome) || merged.Err == nil && !merged.Failed() {
			merged.Outcome, merged.Err = r.Outcome, r.Err
		}
		all = all || r.Failed() && r.Unsent == nil
		merged.Unsent = append(merged.Unsent, r.Unsent...)
		merged.Rejected, unplaced = max(merged.Rejected, r.Rejected), min(unplaced, r.Discarded-len(r.discardedAt))
		for _, i := range r.discardedAt {
			if discards[i]++; discards[i] == len(results) {
				merged.discardedAt = append(merged.discardedAt, i)
			}
		}
	}
	merged.Discarded = len(merged.discardedAt) + unplaced
	if all {
		merged.Unsent = nil
	}
	merged = Result(&merged, records)
	return merged.orNil()
}
