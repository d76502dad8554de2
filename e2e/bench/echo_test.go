//go:build linux

package bench

import (
	"time"

	"github.com/postern-ssh/postern/e2e/rig"
)

const (
	keysPerTurn = 100
	// keyPause lets every process on the path go back to sleep, as between a person's keys.
	keyPause = 2 * time.Millisecond
)

func echo(d *fixture) []row {
	hosts, terminals := []string{postern, direct, jump}, map[string]*stream{}
	for _, host := range hosts {
		terminals[host] = d.open("-tt", "-e", "none", host, "stty raw -echo; echo; exec cat")
	}
	idle := compare(9, hosts, func(host string) []float64 { return d.typeKeys(terminals[host]) })
	busy := compare(6, hosts, func(host string) []float64 {
		copying, copied := d.open(host, "echo; exec cat /dev/zero"), make(chan int, 1)
		go func() { copied <- drain(copying.out) }()
		delays := d.typeKeys(terminals[host])
		if len(copied) > 0 {
			d.Fatalf("the copy from %s ended before the keys did", host)
		}
		if copying.kill(); <-copied < mib {
			d.Fatalf("the copy from %s did not run", host)
		}
		return delays
	})
	return []row{
		hostRow("echo, idle", "µs", idle, atMost(0.8, idle[postern]/idle[jump], "× ProxyJump")),
		hostRow("echo, beside a bulk copy", "µs", busy, atMost(0.8, busy[postern]/busy[jump], "× ProxyJump")),
	}
}

// typeKeys returns the microseconds until each key came back.
func (d *fixture) typeKeys(terminal *stream) (delays []float64) {
	for i := range keysPerTurn {
		time.Sleep(keyPause)
		key := []byte{'a' + byte(i%26)}
		began := time.Now()
		_, err := terminal.in.Write(key)
		rig.Check(d, err)
		back, err := terminal.out.ReadByte()
		delays = append(delays, 1000*ms(time.Since(began)))
		rig.Check(d, err)
		d.expect("the echo", string(back), string(key))
	}
	return delays
}
