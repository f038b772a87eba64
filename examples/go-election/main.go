// Each replica of this program enters an election through its pod's gateway, and prints who leads.
// It uses Atomix's generated gRPC client, which is also what Atomix's Go SDK calls.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"slices"
	"time"

	election "github.com/atomix/atomix/api/runtime/election/v1"
	runtimev1 "github.com/atomix/atomix/api/runtime/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
)

var id = runtimev1.PrimitiveID{Name: "go-scheduler"}

func main() {
	// Each running process needs a name of its own.
	name := os.Getenv("POD_NAME")
	if name == "" {
		name = fmt.Sprintf("process-%d", os.Getpid())
	}
	conn, err := grpc.Dial("127.0.0.1:5678", grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		log.Fatal(err)
	}
	client := election.NewLeaderElectionClient(conn)
	for {
		log.Print("not in the election: ", campaign(client, name))
		time.Sleep(time.Second)
	}
}

// campaign enters the election and follows it. It returns when this replica has to enter again.
func campaign(client election.LeaderElectionClient, name string) error {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	// The gateway may still be starting, so the first call waits for it.
	if _, err := client.Enter(ctx, &election.EnterRequest{ID: id, Candidate: name}, grpc.WaitForReady(true)); err != nil {
		return err
	}
	terms, err := client.Watch(ctx, &election.WatchRequest{ID: id})
	if err != nil {
		return err
	}
	for {
		message, err := terms.Recv()
		if err != nil {
			return err
		}
		switch term := message.Term; {
		case term.Leader == name:
			log.Printf("leading in term %d", term.Term)
		case !slices.Contains(term.Candidates, name):
			return errors.New("the candidacy has expired or was evicted")
		case term.Leader == "":
			log.Print("not leading, because the gateway cannot reach the cluster")
		default:
			log.Printf("following %s in term %d", term.Leader, term.Term)
		}
	}
}
