// A server's heap: about 150 MiB of sessions that are slowly replaced, and requests that die young.
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.SplittableRandom;

public class Sessions {
    static final int SESSIONS = 160_000;
    static final int REQUESTS = 800_000;
    static final int ITEMS = 8;

    record Item(String name, long price) {}

    record Session(String user, List<Item> basket, byte[] token) {}

    static final SplittableRandom random = new SplittableRandom(1);

    static Session logIn(int user) {
        List<Item> basket = new ArrayList<>();
        for (int i = 0; i < ITEMS; i++)
            basket.add(new Item("item-" + random.nextInt(1_000_000), random.nextInt(10_000)));
        return new Session("user-" + user, basket, new byte[128]);
    }

    static String render(Session session) {
        Map<String, String> fields = new HashMap<>();
        for (Item item : session.basket())
            fields.put(item.name(), item.price() / 100 + "." + item.price() % 100);
        return session.user() + fields;
    }

    public static void main(String[] arguments) {
        Map<Integer, Session> sessions = new HashMap<>();
        long sum = 0;
        for (int user = 0; user < SESSIONS; user++)
            sessions.put(user, logIn(user));
        for (int request = 0; request < REQUESTS; request++) {
            int user = random.nextInt(SESSIONS);
            if (request % 8 == 0)
                sessions.put(user, logIn(user));
            sum += render(sessions.get(user)).length();
        }
        System.out.println(sum);
    }
}
