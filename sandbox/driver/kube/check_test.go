package kube

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/internal/checkup"
)

func TestDoctorAsksForTheChartsRole(t *testing.T) {
	role, err := os.ReadFile("../../../deploy/chart/templates/rbac.yaml")
	if err != nil {
		t.Fatal(err)
	}
	var granted []rbacRule
	for _, rule := range regexp.MustCompile(`apiGroups: \[(.*?)\], resources: \[(.*?)\], verbs: \[(.*?)\]`).FindAllStringSubmatch(string(role), -1) {
		granted = append(granted, rbacRule{strings.Trim(rule[1], `"`), rule[2], strings.ReplaceAll(rule[3], ",", "")})
	}
	if needed := neededRules(Config{SnapshotClass: "any"}); !slices.Equal(needed, granted) {
		t.Errorf("the chart grants\n%v\nand neededRules has\n%v", granted, needed)
	}
}

func TestClusterVersions(t *testing.T) {
	for text, want := range map[string]checkup.Status{
		"v1.29.15": checkup.Failed, "v1.4.0": checkup.Failed, "v1.30.0": checkup.Passed,
		"v1.30.0-eks-036c24b": checkup.Passed, "v1.33.1+k3s1": checkup.Passed, "": checkup.Skipped,
	} {
		var got checkup.Status
		if checkVersion(text, func(status checkup.Status, _, _ string) { got = status }); got != want {
			t.Errorf("%q: got %s", text, got)
		}
	}
}
