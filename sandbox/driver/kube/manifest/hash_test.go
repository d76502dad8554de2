package manifest

import "testing"

func TestOnlyACleanBuildIdentifiesItsSource(t *testing.T) {
	for version, want := range map[string]bool{
		"v1.2.3":                             true,
		"v0.0.0-20260102030405-0123456789ab": true,
		"v1.2.3+dirty":                       false,
		"(devel)":                            false,
		"":                                   false,
	} {
		if identifiesSource(version) != want {
			t.Errorf("%q gave %v", version, !want)
		}
	}
}
