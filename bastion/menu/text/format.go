package text

import (
	"fmt"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
)

// Plural is "1 draft" or "2 drafts".
func Plural[N int | uint64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// Number is faint if it is zero.
func Number[N int | uint64](n N) Span {
	if n == 0 {
		return Faint.Span("0")
	}
	return Plain(fmt.Sprint(n))
}

// YesNo is faint if it is no.
func YesNo(b bool) Span {
	if b {
		return Plain("yes")
	}
	return Faint.Span("no")
}

// Ago is a time such as "3m ago".
func Ago(t time.Time) Span { return Faint.Span(plain.Ago(t)) }

// Timestamp is in UTC, since SSH does not tell the client's time zone.
func Timestamp(t time.Time) Span { return Plain(t.UTC().Format("2006-01-02 15:04:05 UTC")) }

// Press is a sentence that explains a key.
func Press(key, rest string) Line { return Line{Plain("Press "), Accent.Span(key), Plain(" " + rest)} }

// Problem is the only way from an error to the screen. It shows only what users may read of it.
func Problem(err error) Line { return Bad.Linef("✗ %s", fault.Message(err)) }
