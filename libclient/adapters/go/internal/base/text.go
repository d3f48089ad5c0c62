// Parses and formats sizes, as system/text.c does.

package base

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
)

const (
	SizeForms   = "bytes, or a number with K, M, G or T, such as 512M, 512 MiB or 1.5G"
	AmountForms = "a percentage such as 10%, or " + SizeForms

	blanks = " \t\r\n"
	digits = "0123456789"
)

// parseDecimal takes "12" or "12.5" from the start of the text. The rest has no blanks around it.
func parseDecimal(text string) (whole uint64, fraction float64, rest string, ok bool) {
	text = strings.Trim(text, blanks)
	rest = strings.TrimLeft(text, digits)
	whole, err := strconv.ParseUint(text[:len(text)-len(rest)], 10, 64)
	ok = err == nil
	if strings.HasPrefix(rest, ".") {
		text = rest[1:]
		rest = strings.TrimLeft(text, digits)
		ok = ok && len(rest) < len(text)
		for i := len(text) - len(rest) - 1; i >= 0; i-- {
			fraction = (fraction + float64(text[i]-'0')) / 10
		}
	}
	return whole, fraction, strings.TrimLeft(rest, blanks), ok
}

func skipOne(text, choices string) string {
	if text != "" && strings.IndexByte(choices, text[0]) >= 0 {
		return text[1:]
	}
	return text
}

func ParseSize(text string) (bytes uint64, ok bool) {
	const prefixes = "KkMmGgTt"
	whole, fraction, rest, ok := parseDecimal(text)
	unit := uint64(1)

	if after := skipOne(rest, prefixes); after != rest {
		unit <<= 10 * (strings.IndexByte(prefixes, rest[0])/2 + 1)
		rest = skipOne(after, "iI")
	}
	if !ok || skipOne(rest, "bB") != "" || unit == 1 && fraction > 0 || whole > Unlimited/unit {
		return 0, false
	}
	return Add(whole*unit, Scale(unit, fraction)), true
}

// An Amount gives a number of bytes under any limit.
type Amount func(limit uint64) uint64

// ParseAmount takes a size or a percentage. It returns nil for any other text.
func ParseAmount(text string) Amount {
	if bytes, ok := ParseSize(text); ok {
		return func(uint64) uint64 { return bytes }
	}
	whole, fraction, rest, ok := parseDecimal(text)
	if !ok || rest != "%" || whole > 100 || whole == 100 && fraction > 0 {
		return nil
	}
	hundredths := whole*100 + Scale(100, fraction+0.005)
	return func(limit uint64) uint64 { return Scale(limit, float64(hundredths)/10000) }
}

func FormatSize(bytes uint64) string {
	if bytes < KiB {
		return fmt.Sprintf("%d B", bytes)
	}
	power := 1
	for bytes>>(10*power) >= KiB {
		power++
	}
	tenths := (bytes>>(10*power-10)*10 + 512) / 1024
	return fmt.Sprintf("%d.%d %ciB", tenths/10, tenths%10, " KMGTPE"[power])
}

// Clean makes untrusted text safe to print, and cuts it to fit a C string of this size.
func Clean(text string, size int) string {
	var clean []byte

	for _, character := range text {
		if unicode.In(character, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp) {
			character = '?'
		}
		if len(clean)+len(string(character)) >= size {
			break
		}
		clean = append(clean, string(character)...)
	}
	return string(clean)
}
