package yamlconf

import (
	"strconv"
	"strings"
)

// Nearest returns the name that is most like word, and whether it is so alike that
// word is probably a slip for it.
func Nearest(word string, names []string) (nearest string, slip bool) {
	const longest = 64 // bounds the work on a key that is no word at all
	word = strings.ToLower(word[:min(len(word), longest)])
	best := -1
	for _, name := range names {
		d := 2 * distance(word, name)
		if len(word) >= 4 && (strings.HasPrefix(name, word) || strings.HasPrefix(word, name)) {
			d = min(d, 5) // a better guess than a far name, but no slip
		}
		if best < 0 || d < best {
			nearest, best = name, d
		}
	}
	return nearest, best >= 0 && best <= 4 && best < len(nearest)
}

// Suggest ends a message about word, which is not one of names.
func Suggest(word string, names []string) string {
	nearest, _ := Nearest(word, names)
	if nearest == "" {
		return ""
	}
	return "; did you mean " + strconv.Quote(nearest) + "?"
}

// distance counts the insertions, deletions and replacements from a to b.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
