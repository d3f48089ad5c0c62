// Many threads allocate objects of every size, and check those that they keep. Meanwhile the main
// thread reads the memory pools and asks for class histograms and a heap dump, which collect without
// telling agents. The argument is the path of the dump.
import com.sun.management.HotSpotDiagnosticMXBean;
import java.lang.management.ManagementFactory;
import java.lang.management.MemoryPoolMXBean;
import java.util.Arrays;
import java.util.SplittableRandom;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.zip.CRC32;
import java.util.zip.Deflater;
import javax.management.ObjectName;

public class Threads {
    static final int THREADS = 8;
    static final int SLOTS = 1000;
    static final int ROUNDS = 12_000;

    static final AtomicInteger finished = new AtomicInteger();

    static long checksum(byte[] bytes) {
        CRC32 crc = new CRC32();
        crc.update(bytes);
        return crc.getValue();
    }

    static void work(int seed) {
        SplittableRandom random = new SplittableRandom(seed);
        byte[][] kept = new byte[SLOTS][0];
        long[] sums = new long[SLOTS];
        Deflater deflater = new Deflater(Deflater.NO_COMPRESSION);
        for (int round = 0; round < ROUNDS; round++) {
            int slot = random.nextInt(SLOTS);
            if (checksum(kept[slot]) != sums[slot])
                throw new IllegalStateException("an object has changed");
            kept[slot] = new byte[random.nextInt(round % 2000 == 0 ? 6 << 20 : 8 << 10)];
            Arrays.fill(kept[slot], (byte) (round | 1));
            sums[slot] = checksum(kept[slot]);
            // This holds up collections while it runs.
            deflater.setInput(kept[slot]);
            deflater.deflate(new byte[4096]);
        }
        finished.incrementAndGet();
    }

    public static void main(String[] arguments) throws Exception {
        Thread[] threads = new Thread[THREADS];
        for (int i = 0; i < THREADS; i++) {
            int seed = i;
            (threads[i] = new Thread(() -> work(seed))).start();
        }
        threads[0].join(200);
        ManagementFactory.getPlatformMXBean(HotSpotDiagnosticMXBean.class).dumpHeap(arguments[0], true);
        for (Thread thread : threads) {
            do {
                ManagementFactory.getMemoryMXBean().getHeapMemoryUsage();
                ManagementFactory.getMemoryPoolMXBeans().forEach(MemoryPoolMXBean::getUsage);
                ManagementFactory.getPlatformMBeanServer().invoke(
                    new ObjectName("com.sun.management:type=DiagnosticCommand"), "gcClassHistogram",
                    new Object[] {null}, new String[] {String[].class.getName()});
                thread.join(200);
            } while (thread.isAlive());
        }
        System.out.println(finished.get());
    }
}
