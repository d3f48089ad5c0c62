// Threads keep arrays until memory runs out, drop them, and do so once more. The arguments are the MiB
// of native memory to hold meanwhile, the number of threads, and the KiB in each array.
import java.lang.reflect.Field;
import java.util.concurrent.atomic.AtomicInteger;

public class Hoard {
    static final AtomicInteger caught = new AtomicInteger();

    static void hoard(int bytes) {
        Object[] chain = null;
        try {
            while (true)
                chain = new Object[] {chain, new byte[bytes]};
        } catch (OutOfMemoryError expected) {
            chain = null;
            caught.incrementAndGet();
        }
    }

    public static void main(String[] arguments) throws Exception {
        Field field = Class.forName("sun.misc.Unsafe").getDeclaredField("theUnsafe");
        field.setAccessible(true);
        sun.misc.Unsafe unsafe = (sun.misc.Unsafe) field.get(null);
        long held = Long.parseLong(arguments[0]) << 20;
        unsafe.setMemory(unsafe.allocateMemory(held), held, (byte) 1);

        int bytes = Integer.parseInt(arguments[2]) << 10;
        Thread[] threads = new Thread[Integer.parseInt(arguments[1])];
        for (int i = 0; i < threads.length; i++)
            threads[i] = new Thread(() -> {
                hoard(bytes);
                hoard(bytes);
            });
        for (Thread thread : threads)
            thread.start();
        for (Thread thread : threads)
            thread.join();
        System.out.println(caught.get());
    }
}
