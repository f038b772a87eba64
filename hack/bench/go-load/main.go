// Sends load to etcd through etcd's own Go client, or to a gateway through Atomix's, as bench/ does for our nodes.
// The only argument is a plan in JSON.
package main

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/client/pkg/v3/transport"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
)

const (
	keyStride = 7919
	// A write that a follower has forwarded to a dead leader is lost, so the client times out early and retries.
	attemptTimeout = 50 * time.Millisecond
)

type benchCase struct {
	Call                                string
	InFlight, Clients, Keys, ValueBytes int
}

type plan struct {
	Endpoints []string
	Gateway   string
	SecretDir string
	Cases     []benchCase
	RoundMs   int
}

type round struct {
	PerSecond float64 `json:"perSecond"`
	MedianMs  float64 `json:"medianMs"`
	P99Ms     float64 `json:"p99Ms"`
}

type call func(number, caller int)

func main() {
	var given plan
	check(json.Unmarshal([]byte(os.Args[1]), &given))
	if len(given.Cases) == 0 {
		fmt.Println(milliseconds(longestWait(connect(given))))
		return
	}
	serveRounds(given)
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func milliseconds(duration time.Duration) float64 {
	return duration.Seconds() * 1000
}

func connect(given plan) *clientv3.Client {
	config := clientv3.Config{Endpoints: given.Endpoints, Logger: zap.NewNop()}
	if dir := given.SecretDir; dir != "" {
		files := transport.TLSInfo{CertFile: dir + "/tls.crt", KeyFile: dir + "/tls.key", TrustedCAFile: dir + "/ca.crt"}
		tls, err := files.ClientConfig()
		check(err)
		config.TLS = tls
	}
	client, err := clientv3.New(config)
	check(err)
	return client
}

// serveRounds prints a line when it is ready. It then reads the position of a case from each line of its input,
// measures one round of that case, and prints the result.
func serveRounds(given plan) {
	calls := make([]call, len(given.Cases))
	for position, bench := range given.Cases {
		calls[position] = callOf(given, bench)
	}
	roundLength := time.Duration(given.RoundMs) * time.Millisecond
	goesOn := func(_ int, elapsed time.Duration) bool { return elapsed < roundLength }
	fmt.Println("ready")
	for {
		var position int
		if _, err := fmt.Scan(&position); err != nil {
			return
		}
		check(json.NewEncoder(os.Stdout).Encode(measure(given.Cases[position].InFlight, calls[position], goesOn)))
	}
}

func callOf(given plan, bench benchCase) call {
	clients := make([]store, bench.Clients)
	for position := range clients {
		clients[position] = openStore(given)
	}
	keys := make([]string, bench.Keys)
	for index := range keys {
		keys[index] = fmt.Sprintf("key-%d", index*keyStride%bench.Keys)
	}
	bytes := make([]byte, bench.ValueBytes)
	rand.Read(bytes)
	value := payload{string(bytes), bytes}
	put := func(number, caller int) {
		check(clients[caller%len(clients)].put(keys[number%len(keys)], value))
	}
	if bench.Call == "put" {
		return put
	}
	measure(bench.InFlight, put, func(number int, _ time.Duration) bool { return number < len(keys) })
	return func(number, caller int) {
		check(clients[caller%len(clients)].get(keys[number%len(keys)]))
	}
}

func measure(inFlight int, makeCall call, goesOn func(number int, elapsed time.Duration) bool) round {
	var next atomic.Int64
	var callers sync.WaitGroup
	latencies := make([][]time.Duration, inFlight)
	start := time.Now()
	for caller := range inFlight {
		callers.Go(func() {
			for {
				number, sent := int(next.Add(1)-1), time.Now()
				if !goesOn(number, sent.Sub(start)) {
					return
				}
				makeCall(number, caller)
				latencies[caller] = append(latencies[caller], time.Since(sent))
			}
		})
	}
	callers.Wait()
	elapsed := time.Since(start)
	all := slices.Concat(latencies...)
	slices.Sort(all)
	return round{float64(len(all)) / elapsed.Seconds(), milliseconds(all[len(all)/2]), milliseconds(all[len(all)*99/100])}
}

// longestWait measures the longest wait of a client that writes one value at a time. It prints a line after the first
// write, and stops after the first write that starts once its input has closed.
func longestWait(client *clientv3.Client) time.Duration {
	var isOver atomic.Bool
	go func() {
		io.Copy(io.Discard, os.Stdin)
		isOver.Store(true)
	}()
	insist(client)
	fmt.Println("ready")
	var longest time.Duration
	for isLast := false; !isLast; {
		isLast = isOver.Load()
		start := time.Now()
		insist(client)
		longest = max(longest, time.Since(start))
	}
	return longest
}

func insist(client *clientv3.Client) {
	for {
		attempt, cancel := context.WithTimeout(context.Background(), attemptTimeout)
		_, err := client.Put(attempt, "key", "value")
		cancel()
		if err == nil {
			return
		}
		time.Sleep(time.Millisecond)
	}
}
