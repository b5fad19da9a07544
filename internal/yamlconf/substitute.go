package yamlconf

import (
	"errors"
	"os"
	"regexp"
	"strings"
)

var reference = regexp.MustCompile(`^(?:env:)?([A-Za-z_][A-Za-z0-9_]*)(?::-([^\n]*))?$`)

var errReference = errors.New("a reference must have the form ${NAME}, ${env:NAME} or ${NAME:-default}; write $$ for a plain $")

// Substitute replaces the references to variables in text. What a variable holds
// is taken as it is: it is neither parsed as YAML nor searched for references.
func Substitute(text string) (string, error) {
	var out strings.Builder
	// Escapes come first, so that a reference cannot reach across one.
	for i, part := range strings.Split(text, "$$") {
		if i > 0 {
			out.WriteByte('$')
		}
		for {
			before, after, opened := strings.Cut(part, "${")
			inner, rest, closed := strings.Cut(after, "}")
			if !opened || !closed {
				out.WriteString(part)
				break
			}
			m := reference.FindStringSubmatch(inner)
			if m == nil {
				return "", errReference
			}
			value := os.Getenv(m[1])
			if value == "" {
				value = m[2]
			}
			out.WriteString(before + value)
			part = rest
		}
	}
	return out.String(), nil
}
