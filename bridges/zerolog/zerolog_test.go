package itrzerolog_test

import (
	"encoding/json"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"go.uber.org/goleak"

	"github.com/itrslog/itrslog"
	itrzerolog "github.com/itrslog/itrslog/bridges/zerolog"
	"github.com/itrslog/itrslog/core"
	kit "github.com/itrslog/itrslog/internal/testkit"
	"github.com/itrslog/itrslog/sinks"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type (
	attrs = map[string]any
	list  = []any
)

func set[T any](t *testing.T, global *T, value T) {
	old := *global
	*global = value
	t.Cleanup(func() { *global = old })
}

func TestFields(t *testing.T) {
	r := kit.Recorded(t, itrslog.Config{})
	l := zerolog.New(itrzerolog.NewWriter(r.Handler)).With().Timestamp().Caller().Logger()
	l.Info().Str("s", "v\n\"é").Int64("n", 1<<53+1).Uint64("u", 1<<63).Float64("f", 0.5).Bool("b", true).Any("nil", nil).Err(io.EOF).
		Ints("list", []int{1}).Dict("d", zerolog.Dict().Str("k", "v")).
		Str("message", "a field").Str("level", "a field").Str("time", "a field").Msg("m\t")
	got := r.Only()
	kit.Contains(t, got.Attrs["code.file.path"].(string), "zerolog_test.go")
	delete(got.Attrs, "code.file.path")
	delete(got.Attrs, "code.line.number")
	kit.Equal(t, "body", got.Body, any("m\t"))
	kit.Equal(t, "attributes", got.Attrs, attrs{
		"s": "v\n\"é", "n": int64(1<<53 + 1), "u": "9223372036854775808", "f": 0.5, "b": true, "nil": nil, "error": "EOF",
		"list": list{int64(1)}, "d": attrs{"k": "v"}, "message": "a field", "level": "a field", "time": "a field",
	})
}

func TestLevels(t *testing.T) {
	r := kit.Recorded(t, itrslog.Config{Levels: "trace"})
	w := itrzerolog.NewWriter(r.Handler)
	for _, out := range []io.Writer{w, struct{ io.Writer }{w}} { // the second is not told the level
		l := zerolog.New(out)
		for level, want := range map[zerolog.Level]int{-1: 1, 0: 5, 1: 9, 2: 13, 3: 17, 4: 21, 5: 24, zerolog.NoLevel: 0} {
			l.WithLevel(level).Msg("m")
			got := r.Only()
			kit.Equal(t, "record", list{got.Severity, got.SeverityText, got.Attrs}, list{want, level.String(), attrs{}})
		}
	}
}

func TestNamesAndTimeFormats(t *testing.T) {
	at := time.Unix(1_700_000_000, 123_456_789)
	set(t, &zerolog.TimestampFunc, func() time.Time { return at })
	set(t, &zerolog.TimestampFieldName, "ts")
	set(t, &zerolog.MessageFieldName, "msg")
	set(t, &zerolog.LevelFieldName, "severity")
	set(t, &zerolog.LevelFieldMarshalFunc, func(l zerolog.Level) string { return strings.ToUpper(l.String()) })
	r := kit.Recorded(t, itrslog.Config{})
	l := zerolog.New(itrzerolog.NewWriter(r.Handler)).With().Timestamp().Logger()
	for format, precision := range map[string]time.Duration{
		time.RFC3339: time.Second, time.RFC3339Nano: 1, time.DateTime: time.Second, zerolog.TimeFormatUnix: time.Second,
		zerolog.TimeFormatUnixMs: time.Millisecond, zerolog.TimeFormatUnixMicro: time.Microsecond, zerolog.TimeFormatUnixNano: 1,
	} {
		set(t, &zerolog.TimeFieldFormat, format)
		l.Warn().Msg("m")
		got := r.Only()
		kit.Equal(t, format, list{got.Time.UnixNano(), got.Body, got.SeverityText, got.Attrs}, list{at.Truncate(precision).UnixNano(), "m", "WARN", attrs{}})
	}
	set(t, &zerolog.TimeFieldFormat, time.Kitchen)
	l.Warn().Msg("m")
	kit.Equal(t, "a time with no date stays a field", r.Only().Attrs, attrs{"ts": at.Format(time.Kitchen)})
}

// FuzzWrite checks that any input becomes one valid record, and that input which
// is no JSON object is its message.
func FuzzWrite(f *testing.F) {
	for _, seed := range []string{
		"plain text\n", "", "[1]", `{"level":"info","a":{"b":[1,2.5,"\u00e9"]},"time":"2020-01-01T00:00:00Z","caller":"a.go:1","message":"m"}` + "\n",
		`{"level":7,"message":null,"time":1e9,"caller":":","itrslog.context":"00"}`, `{"a":`, ` { } `, `{"":"","\ud800":"\xff"}`,
		`{"itrslog.context":"` + strings.Repeat("01", 25) + "0001" + strings.Repeat("ff", 8) + `"}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, p []byte) {
		r := kit.Recorded(t, itrslog.Config{Levels: "trace"})
		if n, err := itrzerolog.NewWriter(r.Handler).Write(p); n != len(p) || err != nil {
			t.Fatal(n, err)
		}
		kit.Equal(t, "received", r.Stats().Received, 1)
		text := strings.TrimSpace(string(p))
		if got := r.Records(); len(p) < 1000 && (!json.Valid([]byte(text)) || text[0] != '{') {
			kit.Equal(t, "message", got[0].Message(), strings.ToValidUTF8(strings.TrimRight(string(p), "\r\n"), "\uFFFD"))
		}
	})
}

func logFive(l *zerolog.Logger) {
	l.Info().Str("method", "GET").Str("path", "/api/users").Int("status", 200).Float64("latency", 12.5).Bool("cached", true).Msg("request handled")
}

func TestNoAllocations(t *testing.T) {
	r := kit.New(t, itrslog.Config{Sink: kit.Discard})
	l := zerolog.New(itrzerolog.NewWriter(r.Handler)).Hook(itrzerolog.NewHook()).With().Timestamp().
		Ctx(core.NewContext(t.Context(), 1)).Strs("escaped", []string{"a\nb"}).Logger()
	kit.NoAllocations(t, func() { logFive(&l) })
}

func BenchmarkFive(b *testing.B) {
	b.Run("itrslog", func(b *testing.B) {
		h, finish := kit.Bench(b, itrslog.Config{})
		l := zerolog.New(itrzerolog.NewWriter(h)).With().Timestamp().Logger()
		for range b.N {
			logFive(&l)
		}
		finish()
	})
}

func ExampleNewWriter() {
	h, err := itrslog.NewHandler(kit.ExampleConfig())
	if err != nil {
		panic(err)
	}
	logger := zerolog.New(itrzerolog.NewWriter(h)).Hook(itrzerolog.NewHook())
	logger.Info().Int("rows", 3).Msg("query done")
	// Output: info  query done rows=3
}

func TestBrokenJSONKeepsNoSecret(t *testing.T) {
	r := kit.Recorded(t, itrslog.Config{Redact: sinks.Redaction{Keys: []string{"password"}}})
	l := zerolog.New(itrzerolog.NewWriter(r.Handler))
	l.Info().RawJSON("raw", nil).Str("password", "hunter2").Msg("m")
	kit.Equal(t, "message", r.Only().Message(), `{"level":"info","raw":,"password"[REDACTED]`)
}
