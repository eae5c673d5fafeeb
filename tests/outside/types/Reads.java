import com.fasterxml.jackson.databind.DeserializationFeature;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.File;
import java.lang.reflect.Method;
import java.lang.reflect.Parameter;
import java.util.Arrays;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import java.util.regex.Pattern;
import org.openapitools.client.ApiClient;
import org.openapitools.client.api.LeaderboardsApi;
import org.openapitools.client.api.PlayersApi;
import org.openapitools.client.model.GetMapPositionsRequest;
import org.openapitools.client.model.MapInGroup;
import org.openapitools.client.model.Scores;

/** openapi-generator's Java client, as .ci/catalogue generates it, against the demo. */
public final class Reads {
    private static final String MAP = "DemoMap_0000000000000000001";

    private Reads() {}

    public static void main(String[] arguments) throws Exception {
        ApiClient client = new ApiClient();
        client.updateBaseUri(System.getenv("NADEO_DEMO_URL"));
        client.setObjectMapper(client.getObjectMapper().enable(DeserializationFeature.ACCEPT_EMPTY_ARRAY_AS_NULL_OBJECT));

        JsonNode reads = client.getObjectMapper().readTree(new File(arguments[0]));
        for (JsonNode read : reads) {
            check(call(client, read) != null, read.get("id").asText());
        }
        check(new PlayersApi(client).getDisplayNames(List.of(new UUID(0, 0))) == null, "no name is known");

        Scores scores = new Scores() {
            @Override
            public String toUrlQueryString(String prefix) {
                return "scores%5B" + MAP + "%5D=27100";
            }
        };
        var maps = new GetMapPositionsRequest().addMapsItem(new MapInGroup().mapUid(MAP).groupUid("Personal_Best"));
        check(new LeaderboardsApi(client).getMapPositions(maps, scores).get(0).getScore() == 27100, "scores");
        System.out.println("Java made " + reads.size() + " reads");
    }

    private static Object call(ApiClient client, JsonNode read) throws ReflectiveOperationException {
        String id = read.get("id").asText();
        String tag = Pattern.compile(" (.)").matcher(read.get("tag").asText()).replaceAll(it -> it.group(1).toUpperCase());
        Class<?> api = Class.forName("org.openapitools.client.api." + tag + "Api");
        // The other method of that name takes headers too.
        Method method = Arrays.stream(api.getMethods())
                .filter(it -> it.getName().equals(id))
                .min(Comparator.comparingInt(Method::getParameterCount))
                .orElseThrow();

        Map<String, JsonNode> given = new HashMap<>(Map.of(id + "Request", read.get("body")));
        read.get("parameters").properties().forEach(it -> given.put(it.getKey().replace("[]", ""), it.getValue()));
        ObjectMapper mapper = client.getObjectMapper();
        Parameter[] parameters = method.getParameters();
        Object[] values = new Object[parameters.length];
        for (int i = 0; i < values.length; i++) {
            var type = mapper.constructType(parameters[i].getParameterizedType());
            values[i] = mapper.convertValue(given.get(parameters[i].getName()), type);
        }
        return method.invoke(api.getConstructor(ApiClient.class).newInstance(client), values);
    }

    private static void check(boolean holds, String what) {
        if (!holds) {
            throw new AssertionError(what);
        }
    }
}
