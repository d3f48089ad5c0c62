/* Unloads the library that its argument names, while a thread that had attached is still alive. */
#include <gcadvisor/heap.h>

#include <dlfcn.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdio.h>

#define FROM_LIBRARY(function) ((__typeof__(function) *)dlsym(library, #function))

static void *library;
static struct gca_heap *heap;
static sem_t attached, unloaded;

static void *attach_and_wait(void *unused)
{
    struct gca_thread *thread;
    int error = FROM_LIBRARY(gca_attach)(heap, &thread);

    (void)unused;
    sem_post(&attached);
    sem_wait(&unloaded);
    return error ? NULL : &heap;
}

int main(int argc, char **argv)
{
    pthread_t thread;
    void *result = NULL;

    if (argc != 2 || !(library = dlopen(argv[1], RTLD_NOW)) ||
        FROM_LIBRARY(gca_heap_create)(NULL, &heap) < 0)
        return 2;
    sem_init(&attached, 0, 0);
    sem_init(&unloaded, 0, 0);
    pthread_create(&thread, NULL, attach_and_wait, NULL);
    sem_wait(&attached);
    FROM_LIBRARY(gca_heap_destroy)(heap);
    dlclose(library);
    puts(dlopen(argv[1], RTLD_NOW | RTLD_NOLOAD) ? "kept" : "unmapped");
    sem_post(&unloaded);
    pthread_join(thread, &result);
    return !result;
}
