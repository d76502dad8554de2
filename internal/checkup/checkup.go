// Package checkup is how the drivers and `postern doctor` report on what a gateway needs.
package checkup

import "fmt"

// Status is the outcome of one check.
type Status string

// The statuses.
const (
	Passed  Status = "ok"
	Warning Status = "warn" // the gateway works, with less than it could
	Failed  Status = "FAIL"
	Skipped Status = "skip" // it cannot be checked from here
)

// Report takes each finding as it is made. Unless the check passed, text has the cause and then what to change.
type Report func(status Status, check, text string)

// Pass reports what was found.
func (r Report) Pass(check, format string, args ...any) {
	r(Passed, check, fmt.Sprintf(format, args...))
}

// Warn reports what the gateway would lack.
func (r Report) Warn(check, format string, args ...any) {
	r(Warning, check, fmt.Sprintf(format, args...))
}

// Fail reports what would keep the gateway or its users from working.
func (r Report) Fail(check, format string, args ...any) {
	r(Failed, check, fmt.Sprintf(format, args...))
}

// Skip reports why a check could not be made.
func (r Report) Skip(check, format string, args ...any) {
	r(Skipped, check, fmt.Sprintf(format, args...))
}

// Require fails with err, or else passes with the text. It returns whether it passed.
func (r Report) Require(check string, err error, format string, args ...any) bool {
	if err != nil {
		r.Fail(check, "%s", err)
	} else {
		r.Pass(check, format, args...)
	}
	return err == nil
}
