//go:build linux

package bench

import (
	"fmt"
	"os"
	"strconv"
)

const unpackedFiles = 10000

// unpack times tar alone, in a machine's root file system and on the same disk under sshd.
func unpack(d *fixture) []row {
	if os.Geteuid() != 0 {
		d.Skip("only a gateway that is root starts machines")
	}
	targets := map[string]string{postern: "/var/tmp/unpacked", direct: d.dir + "/unpacked"}
	for host := range targets {
		d.run(host, fmt.Sprintf(`mkdir ~/tree && cd ~/tree && for i in $(seq 100); do mkdir $i && head -c 400K /dev/urandom | split -b 4K - $i/; done &&
			test $(find -type f | wc -l) = %d && tar cf ~/tree.tar .`, unpackedFiles))
	}
	round := 0
	m := compare(9, []string{postern, direct}, func(host string) []float64 {
		round++ // ext4 is slow to reuse the inodes of files that were just removed
		nanoseconds, err := strconv.ParseFloat(d.run(host, fmt.Sprintf(`mkdir %s%d && cd $_ && sync && began=$(date +%%s%%N) &&
			tar xf ~/tree.tar --no-same-owner --no-same-permissions && echo $(($(date +%%s%%N) - began))`, targets[host], round)), 64)
		if err != nil {
			d.Fatal(err)
		}
		return []float64{nanoseconds / 1e6}
	})
	return []row{hostRow("unpacking 10,000 files into the root", "ms", m, atMost(1.3, m[postern]/m[direct], "× direct"))}
}
