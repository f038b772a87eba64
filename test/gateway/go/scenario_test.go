// These tests call a gateway through Atomix's own generated clients. ../gateway.test.ts starts the gateway and runs them.
package gatewaytest

import (
	"context"
	"errors"
	"io"
	"os"
	"runtime/debug"
	"testing"
	"time"

	runtimev1 "github.com/atomix/atomix/api/runtime/v1"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
)

// hangLimit bounds a test that hangs, and is no goal for speed.
const hangLimit = 3 * time.Minute

// scenario is one test, with a connection and a primitive's name of its own.
type scenario struct {
	*require.Assertions
	t    *testing.T
	ctx  context.Context
	id   runtimev1.PrimitiveID
	conn *grpc.ClientConn
}

func run(t *testing.T, body func(s scenario)) {
	ctx, cancel := context.WithTimeout(context.Background(), hangLimit)
	defer cancel()
	defer func() {
		if failure := recover(); failure != nil {
			t.Fatalf("%v\n%s", failure, debug.Stack())
		}
	}()
	s := scenario{Assertions: require.New(t), t: t, ctx: ctx, id: runtimev1.PrimitiveID{Name: t.Name()}}
	s.conn = s.connect()
	body(s)
}

func (s scenario) connect() *grpc.ClientConn {
	conn := must(grpc.Dial(os.Getenv("GATEWAY_ADDRESS"), grpc.WithTransportCredentials(insecure.NewCredentials())))
	s.t.Cleanup(func() { conn.Close() })
	return conn
}

func (s scenario) eventually(condition func() bool) {
	for !condition() {
		s.NoError(s.ctx.Err())
		time.Sleep(10 * time.Millisecond)
	}
}

func must[Value any](value Value, err error) Value {
	if err != nil {
		panic(err)
	}
	return value
}

func codeOf(_ any, err error) codes.Code {
	return status.Code(err)
}

type stream[Message any] interface{ Recv() (Message, error) }

func next[Message any](from stream[Message]) Message {
	return must(from.Recv())
}

// readAll reads a stream that must end by itself, with OK.
func readAll[Message any](from stream[Message]) (messages []Message) {
	for {
		message, err := from.Recv()
		if errors.Is(err, io.EOF) {
			return messages
		}
		messages = append(messages, must(message, err))
	}
}

func bytes(text string) []byte {
	return []byte(text)
}
