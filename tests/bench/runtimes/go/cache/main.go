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
	sessions         = 190_000
	itemsPerSession  = 8
	requests         = 1_200_000
	requestsPerLogin = 8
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

func main() {
	random := rand.New(rand.NewSource(1))
	store := map[int]*session{}
	sent := 0

	for id := 0; id < sessions; id++ {
		store[id] = login(id)
	}
	for request := 0; request < requests; request++ {
		id := random.Intn(sessions)
		if request%requestsPerLogin == 0 {
			store[id] = login(request)
		}
		sent += len(respond(store[id]))
	}
	fmt.Println(sent)
}
