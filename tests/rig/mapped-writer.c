/* Keeps a state in /v/state through a memory map, as LMDB does: "open" while it runs, and "shut" after SIGTERM. */
#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static char *page;

static void shut(int signal) {
  memcpy(page, "shut", 4);
  _exit(0);
}

int main(void) {
  int descriptor = open("/v/state", O_CREAT | O_RDWR, 0600);
  if (ftruncate(descriptor, 4) != 0) return 1;
  page = mmap(NULL, 4, PROT_READ | PROT_WRITE, MAP_SHARED, descriptor, 0);
  signal(SIGTERM, shut);
  for (;; usleep(5000)) memcpy(page, "open", 4);
}
