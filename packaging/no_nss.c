// Linked into the static Linux binaries. A static glibc still loads the NSS modules that the host's
// nsswitch.conf names, and crashes in some, such as systemd's. This keeps it to those built in.
#include <nss.h>

__attribute__((constructor)) static void use_built_in_modules(void) {
  __nss_configure_lookup("hosts", "files dns");
  __nss_configure_lookup("passwd", "files");
}
