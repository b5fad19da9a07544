package itrlogrus_test

import (
	"io"
	"testing"
	"time"

	"github.com/sirupsen/logrus"
	"go.opentelemetry.io/contrib/bridges/otellogrus"
	"go.uber.org/goleak"

	"github.com/itrslog/itrslog"
	itrlogrus "github.com/itrslog/itrslog/bridges/logrus"
	kit "github.com/itrslog/itrslog/internal/testkit"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type attrs = map[string]any

func TestBesideOtellogrus(t *testing.T) {
	official, ours, l := kit.NewSDK(t), kit.Recorded(t, itrslog.Config{Levels: "trace", Scope: "app"}), logrus.New()
	itrlogrus.Redirect(l, ours.Handler)
	l.AddHook(otellogrus.NewHook("app", otellogrus.WithLoggerProvider(official.Provider)))
	var severities []int
	for _, level := range logrus.AllLevels {
		func() {
			defer func() { _ = recover() }() // PanicLevel
			l.WithFields(logrus.Fields{"s": "v", "n": 1, "f": 0.5, "b": true, "nil": nil, "d": time.Second, "list": []int{1}, "map": attrs{"k": "v"}}).Log(level, "m")
		}()
		got := kit.Comparable(ours.Only())
		kit.Equal(t, "record", got, official.Only())
		severities = append(severities, got.Severity)
	}
	kit.Equal(t, "severities", severities, []int{24, 21, 17, 13, 9, 5, 1})

	// The differences that docs/bridges.md lists.
	l.WithError(io.EOF).Info("m")
	kit.Equal(t, "ours", ours.Only().Attrs, attrs{"error": "EOF"})
	kit.Equal(t, "theirs", official.Only().Attrs, attrs{"exception.message": "EOF", "exception.type": "*errors.errorString"})
	l.SetReportCaller(true)
	l.Info("m")
	kit.Contains(t, ours.Only().Attrs["code.function.name"].(string), "TestBesideOtellogrus")
	kit.Equal(t, "theirs", official.Only().Attrs, attrs{})
}

func TestHookLeavesTheOutputAlone(t *testing.T) {
	r, l, out := kit.Recorded(t, itrslog.Config{}), logrus.New(), new(kit.Buffer)
	l.SetOutput(out)
	l.AddHook(itrlogrus.NewHook(r.Handler))
	l.Info("both")
	itrlogrus.Redirect(l, kit.Recorded(t, itrslog.Config{}).Handler)
	l.Info("redirected")
	kit.Equal(t, "records and lines", []int{len(r.Records()), len(out.Lines())}, []int{1, 1})
}

// A failing hook adds a field, and then fails.
type failing struct{ calls int }

func (*failing) Levels() []logrus.Level { return logrus.AllLevels }

func (f *failing) Fire(entry *logrus.Entry) error {
	f.calls++
	entry.Data["added"] = true
	return io.ErrClosedPipe
}

func TestRedirectKeepsEarlierHooks(t *testing.T) {
	r, l, earlier := kit.Recorded(t, itrslog.Config{Levels: "debug"}), logrus.New(), new(failing)
	l.AddHook(earlier)
	itrlogrus.Redirect(l, r.Handler)
	itrlogrus.Redirect(l, r.Handler)
	l.Info("m")
	kit.Equal(t, "attributes", r.Only().Attrs, attrs{"added": true})
	l.Debug("below the level that the logger had")
	kit.Equal(t, "attributes and calls", []int{len(r.Only().Attrs), earlier.calls}, []int{0, 1})
}

func BenchmarkFive(b *testing.B) {
	run := func(b *testing.B, l *logrus.Logger) {
		b.ReportAllocs()
		for range b.N {
			l.WithFields(logrus.Fields{"method": "GET", "path": "/api/users", "status": 200, "latency": 12.5, "cached": true}).Info("request handled")
		}
	}
	b.Run("itrslog", func(b *testing.B) {
		h, finish := kit.Bench(b, itrslog.Config{})
		l := logrus.New()
		itrlogrus.Redirect(l, h)
		run(b, l)
		finish()
	})
	b.Run("otellogrus", func(b *testing.B) {
		l := logrus.New()
		l.SetOutput(io.Discard)
		l.AddHook(otellogrus.NewHook("bench", otellogrus.WithLoggerProvider(kit.BenchProvider(b))))
		run(b, l)
	})
}

func ExampleRedirect() {
	h, err := itrslog.NewHandler(kit.ExampleConfig())
	if err != nil {
		panic(err)
	}
	logger := logrus.New()
	itrlogrus.Redirect(logger, h)
	logger.WithField("rows", 3).WithError(io.EOF).Warn("query cut short")
	// Output: warning query cut short error=EOF rows=3
}
