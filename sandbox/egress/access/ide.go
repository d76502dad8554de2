package access

import (
	"encoding/json"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/store"
)

// IDE returns what a workspace's repo asks of the IDE, in both of its files.
func IDE(tx store.Tx, id string) (ide protocol.IDE, err error) {
	env, config, err := Environment(tx, id)
	if err == nil && env.IDE != nil {
		err = json.Unmarshal(env.IDE, &ide)
	}
	return ide.Over(config.VSCode), err
}
