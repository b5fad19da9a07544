package yamlconf

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// A struct is decoded by the tags of its fields:
//
//	key      the key; several are separated by commas, and mean the same
//	doc      its description in the schema
//	enum     the values that a string may have, in any case
//	min, max the range of a number
//
// A field may be a string, a bool, an int, a float64, a Value, a struct, a pointer
// to one, a slice, or a map with string keys. A key that is present but null makes
// a pointer point at a zero struct.

// A Place that is embedded in a struct receives where the struct and its keys are.
type Place struct {
	Pos
	keys map[string]Pos
}

// At returns where key is, or where its mapping is if it is absent.
func (p Place) At(key string) Pos { return cmp.Or(p.keys[key], p.Pos) }

// Has reports whether key is present.
func (p Place) Has(key string) bool { return p.keys[key] != Pos{} }

// OneOf makes the struct that embeds it a choice of exactly one of its keys. The
// key may stand alone, as a string, and may have a "/name" after it.
type OneOf struct {
	Chosen string // the key, as it was written
}

// A Value is a type that reads itself from a scalar.
type Value interface {
	// Set returns an error that completes the sentence "KEY is TEXT, but ...".
	Set(text string, quoted bool) error
	Schema() Schema
}

// A Decoder gathers the faults of all that it decodes.
type Decoder struct{ Errors []error }

// Fail notes a fault.
func (d *Decoder) Fail(at Pos, format string, args ...any) {
	d.Errors = append(d.Errors, at.Errorf(format, args...))
}

// Decode fills *out from n, whose key is name.
func Decode[T any](d *Decoder, name string, n *Node, out *T) {
	d.decode(name, n, reflect.ValueOf(out).Elem(), "")
}

// Resolved returns n with its variables substituted, if it is a scalar.
func Resolved(n *Node) (*Node, error) {
	if n == nil || n.Kind != Scalar {
		return n, nil
	}
	text, err := Substitute(n.Text)
	return &Node{Pos: n.Pos, Text: text, Quoted: n.Quoted}, err
}

func (d *Decoder) decode(name string, written *Node, v reflect.Value, tag reflect.StructTag) {
	n, err := Resolved(written)
	if err != nil {
		d.Fail(n.Pos, "%s: %w", name, err)
		return
	}
	if v.Kind() == reflect.Pointer {
		if _, isValue := v.Interface().(Value); n.Null() && (isValue || v.Type().Elem().Kind() != reflect.Struct) {
			return
		}
		v.Set(reflect.New(v.Type().Elem()))
		v = v.Elem()
	}
	_, isValue := v.Addr().Interface().(Value)
	switch {
	case !isValue && v.Kind() == reflect.Struct && n != nil:
		d.decodeStruct(name, n, v)
	case n.Null():
	case !isValue && v.Kind() == reflect.Slice:
		if d.expect(name, n, List) {
			v.Set(reflect.MakeSlice(v.Type(), len(n.Items), len(n.Items)))
			for i, item := range n.Items {
				d.decode("an item of "+name, item, v.Index(i), tag)
			}
		}
	case v.Kind() == reflect.Map:
		if d.expect(name, n, Mapping) {
			v.Set(reflect.MakeMap(v.Type()))
			for _, e := range d.unique(n) {
				value := reflect.New(v.Type().Elem()).Elem()
				d.decode("a value of "+name, e.Value, value, tag)
				v.SetMapIndex(reflect.ValueOf(e.Key), value)
			}
		}
	case d.expect(name, n, Scalar):
		// The text is shown as it was written, since a variable may hold a secret.
		if err := setScalar(v, n, tag); err != nil {
			d.Fail(n.Pos, "%s is %.80q, but %w", name, written.Text, err)
		}
	}
}

func (d *Decoder) expect(name string, n *Node, want Kind) bool {
	shapes := [...]string{Scalar: "a single value", Mapping: "a mapping of keys", List: "a list"}
	if n.Kind != want {
		d.Fail(n.Pos, "%s is %s, but must be %s", name, shapes[n.Kind], shapes[want])
	}
	return n.Kind == want
}

func (d *Decoder) unique(n *Node) (entries []Entry) {
	first := make(map[string]Pos)
	for _, e := range n.Entries {
		if at, repeated := first[e.Key]; repeated {
			d.Fail(e.Pos, "%q is given already, on line %d", e.Key, at.Line)
		} else {
			first[e.Key], entries = e.Pos, append(entries, e)
		}
	}
	return entries
}

// keysOf returns the fields of a struct by key, and the keys in order.
func keysOf(t reflect.Type) (fields map[string]reflect.StructField, keys []string) {
	fields = make(map[string]reflect.StructField)
	for _, f := range reflect.VisibleFields(t) {
		for key := range strings.FieldsFuncSeq(f.Tag.Get("key"), func(r rune) bool { return r == ',' }) {
			fields[key], keys = f, append(keys, key)
		}
	}
	return fields, keys
}

func isOneOf(t reflect.Type) bool {
	_, ok := t.FieldByName("OneOf")
	return ok
}

func (d *Decoder) decodeStruct(name string, n *Node, v reflect.Value) {
	fields, keys := keysOf(v.Type())
	oneOf, place := isOneOf(v.Type()), Place{n.Pos, make(map[string]Pos)}
	if field := v.FieldByName("Place"); field.IsValid() {
		field.Set(reflect.ValueOf(place))
	}
	if oneOf && n.Kind == Scalar && !n.Null() {
		n = &Node{Pos: n.Pos, Kind: Mapping, Entries: []Entry{{n.Pos, n.Text, &Node{Pos: n.Pos}}}}
	}
	if !n.Null() && !d.expect(name, n, Mapping) {
		return
	}
	if oneOf && len(n.Entries) != 1 {
		d.Fail(n.Pos, "%s has %d keys, but must have exactly one of %s; check the indentation", name, len(n.Entries), strings.Join(keys, ", "))
		return
	}
	for _, e := range d.unique(n) {
		key := e.Key
		if oneOf {
			v.FieldByName("Chosen").SetString(key)
			key, _, _ = strings.Cut(key, "/")
		}
		f, ok := fields[key]
		if !ok {
			d.Fail(e.Pos, "%s has no key %.80q%s", name, e.Key, Suggest(key, keys))
			continue
		}
		place.keys[key] = e.Pos
		d.decode(key, e.Value, v.FieldByIndex(f.Index), f.Tag)
	}
}

func setScalar(v reflect.Value, n *Node, tag reflect.StructTag) error {
	if value, ok := v.Addr().Interface().(Value); ok {
		if err := value.Set(n.Text, n.Quoted); err != nil || !v.CanInt() {
			return err
		}
		return checkRange(float64(v.Int()), tag)
	}
	text := strings.TrimSpace(n.Text)
	switch v.Kind() {
	case reflect.Bool:
		i := slices.Index([]string{"false", "true", "no", "yes", "off", "on"}, strings.ToLower(text))
		if v.SetBool(i%2 == 1); i < 0 || n.Quoted {
			return errors.New("must be true or false, without quotes")
		}
	case reflect.Int:
		number, err := strconv.ParseInt(strings.ReplaceAll(text, "_", ""), 10, 32)
		if v.SetInt(number); err != nil || n.Quoted {
			return fmt.Errorf("must be a whole number up to %d, without quotes", math.MaxInt32)
		}
		return checkRange(float64(number), tag)
	case reflect.Float64:
		number, err := strconv.ParseFloat(text, 64)
		if v.SetFloat(number); err != nil || n.Quoted {
			return errors.New("must be a number, without quotes")
		}
		return checkRange(number, tag)
	default:
		if v.SetString(n.Text); tag.Get("enum") != "" {
			choices := strings.Split(tag.Get("enum"), ",")
			if v.SetString(strings.ToLower(text)); !slices.Contains(choices, v.String()) {
				return fmt.Errorf("must be one of %s%s", strings.Join(choices, ", "), Suggest(text, choices))
			}
		}
	}
	return nil
}

// bounds returns the range of a number. Unless the tag says so, none is negative.
func bounds(tag reflect.StructTag) (least, most float64) {
	least, _ = strconv.ParseFloat(cmp.Or(tag.Get("min"), "0"), 64)
	most, _ = strconv.ParseFloat(cmp.Or(tag.Get("max"), "Inf"), 64)
	return least, most
}

func checkRange(number float64, tag reflect.StructTag) error {
	switch least, most := bounds(tag); {
	case number > most:
		return fmt.Errorf("must be at most %s", tag.Get("max"))
	case number >= least:
		return nil
	}
	return fmt.Errorf("must be at least %s", cmp.Or(tag.Get("min"), "0"))
}
