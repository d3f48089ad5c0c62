// Keeps and allocates memory as told on standard input. harness/runtimes/__init__.py has the commands.
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.lang.ref.SoftReference;
import java.lang.reflect.Field;
import java.nio.ByteBuffer;
import java.util.ArrayList;

public class Driver {
    static final int MIB = 1 << 20;
    static final int NODE_BYTES = 64;
    static final int CHAIN_BYTES = 16 << 10;
    static final int CHAINS_PER_MIB = MIB / CHAIN_BYTES;

    static final class Node {
        final Node next;
        long value, a, b, c, d, e;

        Node(Node next, long value) {
            this.next = next;
            this.value = value;
        }
    }

    static final ArrayList<Node> live = new ArrayList<>();
    static final ArrayList<Long> blocks = new ArrayList<>();
    static final ArrayList<SoftReference<Node>> cache = new ArrayList<>();
    static volatile Object latest;
    static int replaced;

    static Node chain(long seed) {
        Node head = null;
        for (int i = 0; i < CHAIN_BYTES / NODE_BYTES; i++)
            head = new Node(head, seed + i);
        return head;
    }

    static long keep(int mib) {
        while (live.size() > mib * CHAINS_PER_MIB)
            live.remove(live.size() - 1);
        while (live.size() < mib * CHAINS_PER_MIB)
            live.add(chain(live.size()));
        return mib;
    }

    static long churn(int mib) {
        long sum = 0;
        for (long i = 0; i < (long) mib * CHAINS_PER_MIB; i++) {
            Node head = chain(i);
            latest = head;
            sum += head.value;
            if (i % CHAINS_PER_MIB == 0 && !live.isEmpty())
                live.set(replaced++ % live.size(), head);
        }
        return sum;
    }

    // Direct buffers have a limit of their own, so this calls malloc.
    static long holdNative(int mib) throws Exception {
        Field field = Class.forName("sun.misc.Unsafe").getDeclaredField("theUnsafe");
        field.setAccessible(true);
        sun.misc.Unsafe unsafe = (sun.misc.Unsafe) field.get(null);
        while (blocks.size() > mib)
            unsafe.freeMemory(blocks.remove(blocks.size() - 1));
        while (blocks.size() < mib) {
            blocks.add(unsafe.allocateMemory(MIB));
            unsafe.setMemory(blocks.get(blocks.size() - 1), MIB, (byte) 1);
        }
        return mib;
    }

    // The rest are habits of Java programs.

    static long cacheSoftly(int mib) {
        for (int i = 0; i < mib * CHAINS_PER_MIB; i++)
            cache.add(new SoftReference<>(chain(i)));
        return mib;
    }

    static long dropDirectBuffers(int mib) {
        for (int i = 0; i < mib; i++)
            latest = ByteBuffer.allocateDirect(MIB);
        return mib;
    }

    static long dropArrays(int mib) {
        for (int i = 0; i < 20; i++) {
            latest = null;
            latest = new byte[mib * MIB];
        }
        latest = null;
        return mib;
    }

    // Answers with the MiB that it had kept when memory ran out.
    static long leak() {
        try {
            return keep(Integer.MAX_VALUE / CHAINS_PER_MIB);
        } catch (OutOfMemoryError expected) {
            int chains = live.size();
            live.clear();
            return chains / CHAINS_PER_MIB;
        }
    }

    static long obey(String command, int number) throws Exception {
        return switch (command) {
            case "keep" -> keep(number);
            case "churn" -> churn(number);
            case "native" -> holdNative(number);
            case "soft" -> cacheSoftly(number);
            case "direct" -> dropDirectBuffers(number);
            case "arrays" -> dropArrays(number);
            case "leak" -> leak();
            case "maximum" -> Runtime.getRuntime().maxMemory() / MIB;
            case "committed" -> Runtime.getRuntime().totalMemory() / MIB;
            case "threads" -> Thread.activeCount();
            default -> throw new IllegalArgumentException(command);
        };
    }

    public static void main(String[] arguments) throws Exception {
        BufferedReader input = new BufferedReader(new InputStreamReader(System.in));
        for (String line; (line = input.readLine()) != null;) {
            String[] words = line.split(" ");
            System.out.println(obey(words[0], words.length > 1 ? Integer.parseInt(words[1]) : 0));
        }
    }
}
