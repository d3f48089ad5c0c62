# An order service in one process. Client fibers send JSON requests over channels to worker fibers, which
# parse them, price them, keep each customer's recent orders, and answer in JSON.
require "json"

CLIENTS  = 400
WORKERS  =  32
REQUESTS = 150
RECENT   =  20

WORDS = %w(red green blue small large steel oak linen lamp chair table shelf kettle blanket basket clock)

record Item, name : String, quantity : Int32, cents : Int32 do
  include JSON::Serializable
end

class Order
  include JSON::Serializable
  getter customer : String
  getter items : Array(Item)
  getter notes : Hash(String, String)

  def initialize(@customer, @items, @notes)
  end

  def cents
    items.sum { |item| item.quantity * item.cents }
  end
end

record Request, body : String, reply : Channel(String)

class Shop
  getter history = Hash(String, Deque(Order)).new { |all, customer| all[customer] = Deque(Order).new }
  getter sold = Hash(String, Int32).new(0)

  def serve(body : String) : String
    order = Order.from_json(body)
    recent = history[order.customer]
    recent << order
    recent.shift if recent.size > RECENT
    order.items.each { |item| item.name.split.each { |word| sold[word] += item.quantity } }
    {
      customer: order.customer,
      cents:    order.cents,
      average:  recent.sum(&.cents) // recent.size,
      lines:    order.items.map { |item| "#{item.quantity} x #{item.name.titleize}" }.sort!,
    }.to_json
  end
end

def new_order(client, random)
  items = Array.new(random.rand(1..8)) do
    Item.new(Array.new(3) { WORDS.sample(random) }.join(' '), random.rand(1..5), random.rand(100..9999))
  end
  notes = {"street" => "#{random.rand(1..200)} #{WORDS.sample(random).capitalize} Road",
           "gift"   => random.next_bool.to_s}
  Order.new("customer-#{client}-#{random.rand(5)}", items, notes)
end

shop = Shop.new
requests = Channel(Request).new(64)
totals = Channel(Int64).new

WORKERS.times do
  spawn do
    while request = requests.receive?
      request.reply.send(shop.serve(request.body))
    end
  end
end

CLIENTS.times do |client|
  spawn do
    random = Random.new(client)
    reply = Channel(String).new
    total = 0_i64
    REQUESTS.times do
      requests.send(Request.new(new_order(client, random).to_json, reply))
      answer = JSON.parse(reply.receive)
      total += answer["cents"].as_i + answer["average"].as_i + answer["lines"].as_a.sum(&.as_s.size)
    end
    totals.send(total)
  end
end

total = (1..CLIENTS).sum(0_i64) { totals.receive }
requests.close
puts({total: total, customers: shop.history.size, sold: shop.sold.to_a.sort!.to_h}.to_json)
