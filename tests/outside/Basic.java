import java.net.Authenticator;
import java.net.PasswordAuthentication;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse.BodyHandlers;

/** Prints a URL's body with each of Java's clients, which send a password only once a 401 has offered Basic. */
class Basic {
    public static void main(String[] arguments) throws Exception {
        URI url = URI.create(arguments[1]);
        Authenticator key = new Authenticator() {
            @Override
            protected PasswordAuthentication getPasswordAuthentication() {
                return new PasswordAuthentication("any", arguments[0].toCharArray());
            }
        };
        HttpClient client = HttpClient.newBuilder().authenticator(key).build();
        System.out.println(client.send(HttpRequest.newBuilder(url).build(), BodyHandlers.ofString()).body());

        Authenticator.setDefault(key);
        System.out.println(new String(url.toURL().openStream().readAllBytes()));
    }
}
