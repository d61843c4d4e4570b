package dev.caravan.deploy.node;

import dev.caravan.master.membership.NetworkSettings;
import dev.caravan.shared.state.Endpoint;
import java.net.URI;
import java.net.URISyntaxException;
import picocli.CommandLine;

/** Reads {@code HOST:PORT}, or a host with the default cluster port. */
public final class PeerConverter implements CommandLine.ITypeConverter<Endpoint> {
    @Override
    public Endpoint convert(String text) {
        try {
            URI uri = new URI("tcp://" + TextFiles.trim(text)).parseServerAuthority();
            if (uri.getHost() != null
                    && uri.getPort() <= StartOptions.MAX_PORT
                    && uri.getPath().isEmpty()) {
                return new Endpoint(
                        uri.getHost().replaceAll("[\\[\\]]", ""),
                        uri.getPort() < 0 ? NetworkSettings.DEFAULT_PORT : uri.getPort());
            }
        } catch (URISyntaxException e) {
            throw new CommandLine.TypeConversionException("'%s' is not HOST:PORT: %s".formatted(text, e.getReason()));
        }
        throw new CommandLine.TypeConversionException("'%s' is not HOST:PORT".formatted(text));
    }
}
