// A server's heap without the network: about 150 MiB of sessions, and requests that read one,
// build a response, and sometimes replace the session.
package main

import (
	"fmt"
	"math/rand"
	"strconv"
	"strings"
)

const (
	workers           = 4
	sessionsPerWorker = 42_000
	itemsPerSession   = 8
	requestsPerWorker = 300_000
	requestsPerLogin  = 8
)

type item struct {
	name  string
	price int
	tags  []string
}

type session struct {
	user  string
	items []*item
}

func login(id int) *session {
	s := &session{user: "user-" + strconv.Itoa(id)}

	for i := 0; i < itemsPerSession; i++ {
		name := "item-" + strconv.Itoa(id+i)
		s.items = append(s.items, &item{name, id % 1000, []string{name[:4]}})
	}
	return s
}

func respond(s *session) string {
	var lines []string

	for _, item := range s.items {
		lines = append(lines, s.user+" has "+item.name+" at "+strconv.Itoa(item.price))
	}
	return strings.Join(lines, "\n")
}

// serve is one worker, with its own part of the sessions.
func serve(worker int) (sent int) {
	random := rand.New(rand.NewSource(int64(worker)))
	store := map[int]*session{}

	for id := 0; id < sessionsPerWorker; id++ {
		store[id] = login(id)
	}
	for request := 0; request < requestsPerWorker; request++ {
		id := random.Intn(sessionsPerWorker)
		if request%requestsPerLogin == 0 {
			store[id] = login(request)
		}
		sent += len(respond(store[id]))
	}
	return sent
}

func main() {
	totals, total := make(chan int), 0

	for worker := 0; worker < workers; worker++ {
		go func(worker int) { totals <- serve(worker) }(worker)
	}
	for worker := 0; worker < workers; worker++ {
		total += <-totals
	}
	fmt.Println(total)
}
