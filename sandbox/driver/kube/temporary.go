package kube

// KeepPool forwards to the capability until its callers ask for that.
func (d *Driver) KeepPool(image func() (string, error)) { d.pool.KeepPool(image) }
