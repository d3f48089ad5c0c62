// Has Lucene index generated documents in memory, and search them.
import java.util.SplittableRandom;
import org.apache.lucene.analysis.standard.StandardAnalyzer;
import org.apache.lucene.document.Document;
import org.apache.lucene.document.Field;
import org.apache.lucene.document.TextField;
import org.apache.lucene.index.DirectoryReader;
import org.apache.lucene.index.IndexWriter;
import org.apache.lucene.index.IndexWriterConfig;
import org.apache.lucene.search.IndexSearcher;
import org.apache.lucene.search.PhraseQuery;
import org.apache.lucene.store.ByteBuffersDirectory;

public class Search {
    static final int DOCUMENTS = 8_000;
    static final int WORDS = 100;
    static final int QUERIES = 3_000;

    static final SplittableRandom random = new SplittableRandom(1);

    // As in real text, a word's frequency is inverse to its rank.
    static String word() {
        return "w" + Integer.toString((int) Math.pow(1_000_000, random.nextDouble()), 36);
    }

    public static void main(String[] arguments) throws Exception {
        ByteBuffersDirectory directory = new ByteBuffersDirectory();
        IndexWriterConfig config = new IndexWriterConfig(new StandardAnalyzer()).setRAMBufferSizeMB(64);
        try (IndexWriter writer = new IndexWriter(directory, config)) {
            for (int i = 0; i < DOCUMENTS; i++) {
                StringBuilder text = new StringBuilder();
                for (int j = 0; j < WORDS; j++)
                    text.append(word()).append(' ');
                Document document = new Document();
                document.add(new TextField("body", text.toString(), Field.Store.YES));
                writer.addDocument(document);
            }
        }
        IndexSearcher searcher = new IndexSearcher(DirectoryReader.open(directory));
        long matches = 0;
        for (int i = 0; i < QUERIES; i++)
            matches += searcher.count(new PhraseQuery("body", word(), word()));
        System.out.println(matches);
    }
}
