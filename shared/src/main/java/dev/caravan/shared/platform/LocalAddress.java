package dev.caravan.shared.platform;

import java.net.Inet4Address;
import java.net.NetworkInterface;
import java.net.SocketException;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;

/** One IPv4 address of this machine. */
public record LocalAddress(String networkInterface, int index, Inet4Address address) {
    /** Those of the interfaces that are up, loopback aside. */
    public static List<LocalAddress> all() throws SocketException {
        List<LocalAddress> found = new ArrayList<>();
        for (NetworkInterface device : NetworkInterface.networkInterfaces().toList()) {
            if (device.isUp() && !device.isLoopback()) {
                device.inetAddresses()
                        .filter(Inet4Address.class::isInstance)
                        .forEach(address -> found.add(
                                new LocalAddress(device.getName(), device.getIndex(), (Inet4Address) address)));
            }
        }
        return found;
    }

    /**
     * Those that the most other machines can reach come first: private ones, public ones, then a direct cable's
     * link-local ones. Virtual interfaces come last.
     */
    public static List<String> mostUsefulFirst(List<LocalAddress> addresses, Platform platform) {
        return addresses.stream()
                .sorted(Comparator.<LocalAddress, Boolean>comparing(local -> platform.isVirtual(local.networkInterface))
                        .thenComparing(local -> local.address.isLinkLocalAddress())
                        .thenComparing(local -> !local.address.isSiteLocalAddress())
                        .thenComparingInt(LocalAddress::index)
                        .thenComparing(local -> local.address.getHostAddress()))
                .map(local -> local.address.getHostAddress())
                .distinct()
                .toList();
    }
}
