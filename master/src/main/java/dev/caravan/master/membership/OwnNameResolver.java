package dev.caravan.master.membership;

import java.net.InetAddress;
import java.net.UnknownHostException;
import java.net.spi.InetAddressResolver;
import java.net.spi.InetAddressResolverProvider;
import java.util.stream.Stream;
import org.jgroups.util.Util;

/**
 * JGroups looks up the host's own name as it loads, and no setting stops that. Where the name does not resolve, as on
 * many Macs, that takes 5 s. This fails that one look-up at once, and leaves every other to the system.
 */
public final class OwnNameResolver extends InetAddressResolverProvider {
    private static final ScopedValue<Boolean> LOADING_JGROUPS = ScopedValue.newInstance();

    /** Must come before any other use of JGroups. */
    static void loadJGroups() {
        ScopedValue.where(LOADING_JGROUPS, true).run(Util::getIpStackType);
    }

    @Override
    public InetAddressResolver get(Configuration configuration) {
        InetAddressResolver system = configuration.builtinResolver();
        return new InetAddressResolver() {
            @Override
            public Stream<InetAddress> lookupByName(String host, LookupPolicy policy) throws UnknownHostException {
                if (LOADING_JGROUPS.isBound()) {
                    throw new UnknownHostException(host);
                }
                return system.lookupByName(host, policy);
            }

            @Override
            public String lookupByAddress(byte[] address) throws UnknownHostException {
                return system.lookupByAddress(address);
            }
        };
    }

    @Override
    public String name() {
        return "The system's resolver, but for JGroups' look-up of this host";
    }
}
